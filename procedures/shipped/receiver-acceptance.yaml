title: Receiver acceptance
description: Channel matching, gain and a pseudo-random calibration, verified on fresh recordings.
steps:
- id: equal
  step: equal_amplitude
  amplitude: 200 mV
  # The frequencies of the published receiver test.
  frequencies: [10 Hz, 20 Hz, 40 Hz, 100 Hz, 200 Hz, 400 Hz, 1 kHz, 2 kHz, 4 kHz]
  beside_mains: true  # from 100 Hz up they lie on harmonics of mains, and are played up to 1.3 % higher
  limits:
    amplitude_mismatch: {max_abs: 0.5 %}  # example
    phase_difference: {max_abs: 0.3 deg}  # example: it makes the same false gradient as 0.5 %
    gain_error:  # example, outside the 50 Hz notch
      max_abs: 3 %
      where: {frequency: [200 Hz, 4 kHz]}

- id: gain
  step: channel_gain
  frequency: 1 kHz
  amplitude: 200 mV
  duration: 0.1 s
  beside_mains: true
  limits:
    gain: {nominal: 1, tolerance: 3 %}  # example; a 1 % generator takes up to 2.2 % of it
    amplitude_mismatch: {max_abs: 1.5 %}  # example; the generator's error cancels here

- id: prbs
  step: prbs_calibration
  order: 9
  chip_rate: [500 Hz, 10 kHz]  # lines every 1 Hz through the notch, and every 20 Hz above it
  amplitude: 200 mV
  report_at: [10 Hz, 20 Hz, 40 Hz, 80 Hz, 200 Hz, 400 Hz, 1 kHz, 2 kHz, 4 kHz]
  limits:
    gain:  # example
      nominal: 1
      tolerance: 3 %
      where: {frequency: [200 Hz, 4 kHz]}
    notch_frequency: {nominal: 50 Hz, tolerance: 0.5 Hz, optional: true}  # example
    coherence: {min: 0.999}  # example

- id: unequal
  step: unequal_amplitude
  frequencies: [10 Hz, 100 Hz, 1 kHz, 4 kHz]
  levels:
  - [200 mV, 160 mV]  # a gradient of 20 % of the signal
  - [200 mV, 196 mV]  # and of 2 %
  duration: 0.15 s
  cycles: 5
  beside_mains: true
  taps_only: true  # the bench's taps give the levels where it has any,
  swap_leads: true  # and two outputs where it has none
  calibration: prbs
  limits:
    hardware_error: {max_abs: 10 %, optional: true}  # example
    software_error: {max_abs: 10 %}  # example
    # Example. At a 2 % gradient it needs a tap, or two outputs whose ratio is known to 10 ppm.
    calibrated_error: {max_abs: 0.1 %}
