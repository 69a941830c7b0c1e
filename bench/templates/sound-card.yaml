# A sound card as a bench. It needs the extra `sound`; `python -m sounddevice` lists the devices.
# Turn off every effect and automatic gain, and leave the volumes alone from the loop-back on.
instruments:
  generator:
    role: generator
    driver: sound-card-output
    address: ""                   # a part of the device's name; empty for the default
    full_scale: 1 V               # peak, at digital full scale: measure it with a meter if you can
    sample_rate: 48 kHz
    accuracy: 30 %                # of that figure; after a loop-back it no longer enters a gain
    ratio_accuracy: 0.1 %
    time_base: 100 ppm
  digitiser:
    role: receiver
    driver: sound-card-input
    address: ""
    channels: [CH1, CH2]
    sample_rate: 48 kHz
    full_scale: 1 V
    # rxcal run loop-back --bench bench.yaml --out loop-back    with the left output on both inputs; then:
    # loop_back: loop-back
wiring:
  max_input: 1 V
  feeds:
    1: [CH1, CH2]
