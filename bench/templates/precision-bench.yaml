# rxcal's simulated bench. Its generator is better than any real one at setting one level against another.
visa_library: "@py"
instruments:
  generator:
    role: generator
    driver: keysight-33500
    address: {generator}
    timeout: 2 s
    asset: SIM-GEN
    accuracy: 0.2 %
    ratio_accuracy: 2 ppm
    output_match: 0.05 %
    output_skew: 20 ns
  receiver:
    role: receiver
    driver: scpi-receiver
    address: {receiver}
    timeout: 2 s
    channels: [{inputs}, DIFF]
    sample_rate: 48 kHz
    full_scale: 1 V
    ranges: [10 mV, 100 mV, 1 V, 10 V]
  crew:  # does what an operator would be prompted to do
    role: operator
    driver: simulated-crew
    address: {crew}
    timeout: 2 s
wiring:
  series: {{resistance: 1 Mohm, accuracy: 0.1 %}}
  pps: 100 ns
  max_input: 10 V
  feeds:
    1: [{inputs}]
  dividers:
    - ratio: 1000
      accuracy: 0.02 %
  trigger: true
