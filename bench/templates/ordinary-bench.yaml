# rxcal's ordinary simulated bench: what any lab has. Its receiver has no DIFF channel and takes no trigger.
visa_library: "@py"
instruments:
  generator:
    role: generator
    driver: keysight-33500
    address: {generator}
    timeout: 2 s
    asset: SIM-GEN
    accuracy: 1 %
    ratio_accuracy: 0.3 %
    output_match: 0.5 %
    output_skew: 20 ns
    bits: 14
    interpolates: true
    memory: 65536
  receiver:
    role: receiver
    driver: scpi-receiver
    address: {receiver}
    timeout: 2 s
    channels: [{inputs}]
    sample_rate: 48 kHz
    full_scale: 1 V
    ranges: [10 mV, 100 mV, 1 V, 10 V]
    input_resistance: 1 Mohm
    input_capacitance: 570 pF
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
      accuracy: 0.1 %
  taps:  # of 0.01 % resistors: 200 ohm over 800 ohm, and 20 ohm over 980 ohm
    - drop: 20 %
      accuracy: 0.02 %
      resistance: 1 kohm
    - drop: 2 %
      accuracy: 0.02 %
      resistance: 1 kohm
