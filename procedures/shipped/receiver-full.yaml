title: Full receiver test
description: Receiver acceptance, then noise, linearity, isolation, the response from 0.1 Hz to 10 kHz, input impedance, gradient, decay and timing.
steps:
- include: receiver-acceptance

- id: shorted
  step: noise
  duration: 4 s
  report_at: [10 Hz, 100 Hz, 1 kHz, 10 kHz]
  ranges: [100 mV, 1 V, 10 V]
  limits:
    rms:
    # Twice the 0.875 µV published for a TEM receiver with its input shorted.
    - {max: 1.75 uV, where: {range: [100 mV, 1 V]}}
    - {max: 12 uV, where: {range: 10 V}}  # example
    dynamic_range: {min: 110 dB, where: {range: [1 V, 10 V]}}  # example
    noise_density: {max: 15 nV/Hz^0.5, where: {range: [100 mV, 1 V]}}  # example
    mains_line: {max: 2 uV}  # example
    offset: {max_abs: 100 uV}  # example
    drift: {max_abs: 100 nV/s}  # example

- id: parallel
  step: noise
  title: Self-noise in parallel
  parallel: true
  without_mains: true
  duration: 4 s
  band: [200 Hz, 10 kHz]
  report_at: [1 kHz, 10 kHz]
  limits:
    self_noise: {max: 1.5 uV}  # example; with two channels it must leave room for the noise of both

- id: linearity
  step: linearity
  duration: 0.25 s
  without_mains: true
  ranges: [1 V, {full_scale: 100 mV, levels: [2 mV, 10 mV, 30 mV, 90 mV]}]
  limits:
    linearity_error: {max_abs: 0.75 %}  # example: what a generator whose levels are good to 0.3 % can show
    thd: {max: 0.01 %}  # example; it needs no level, and a compression of 0.03 % already exceeds it
    effective_bits:  # examples
    - {min: 16.5 bit, where: {range: 1 V, input: {max: 100 mV}}}
    - {min: 14 bit}  # a 14-bit generator shows little more of large signals

- id: crosstalk
  step: crosstalk
  frequencies: [110 Hz, 1013 Hz, 10 kHz]  # clear of the harmonics of mains
  duration: 0.25 s
  limits:
    crosstalk: {max: -90 dB}  # example: 0.003 % of the signal, or 0.16 % of a 2 % gradient

- id: common-mode
  step: common_mode
  frequencies: [110 Hz, 1013 Hz, 10 kHz]
  amplitude: 1 V
  duration: 0.25 s
  limits:
    cmrr:  # examples
    - {min: 100 dB, where: {frequency: {max: 2 kHz}}}
    - {min: 80 dB, where: {frequency: {min: 2 kHz}}}

- id: tones
  step: equal_amplitude
  title: Stepped tones over the whole band
  amplitude: 200 mV
  frequencies: [0.1 Hz, 0.3 Hz, 1 Hz, 3 Hz, 10 Hz, 30 Hz, 100 Hz, 300 Hz, 1 kHz, 3 kHz, 10 kHz]
  cycles: 3
  beside_mains: true
  limits:
    amplitude_mismatch: {max_abs: 0.5 %}  # example

- id: wide
  step: prbs_calibration
  title: Pseudo-random calibration from 0.1 Hz to 10 kHz
  order: 9
  chip_rate: [50 Hz, 600 Hz, 25 kHz]
  sample_rates: [1 kHz, 48 kHz, 48 kHz]
  periods: 3
  amplitude: 200 mV
  compare_with: tones
  report_at: [0.1 Hz, 0.3 Hz, 1 Hz, 3 Hz, 10 Hz, 30 Hz, 100 Hz, 300 Hz, 1 kHz, 3 kHz, 10 kHz]
  limits:
    tone_gain_difference: {max_abs: 0.05 %}  # example
    tone_phase_difference: {max_abs: 0.05 deg}  # example

- id: field
  step: prbs_calibration
  title: Three-frequency wave
  stimulus: three_frequency
  amplitude: 200 mV
  report_at: [64 Hz, 128 Hz, 256 Hz]

- id: repeat
  step: response_compare
  calibration: field
  against: wide  # or a maker's file, or an earlier run
  limits:
    gain_difference: {max_abs: 0.05 %}  # example
    phase_difference: {max_abs: 0.05 deg, optional: true}  # example, with a trigger
    relative_phase_difference: {max_abs: 0.05 deg, optional: true}  # and without one

# This step and the last are not applicable on a bench without wiring.series and wiring.pps.
- id: input
  step: input_impedance
  duration: 1 s
  electrodes: [1 kohm, 2 kohm]
  report_at: [16 Hz, 64 Hz, 256 Hz]
  limits:
    input_resistance: {min: 0.9 Mohm, optional: true}  # example
    false_gradient: {max: 0.2 %, optional: true}  # example: a tenth of a 2 % gradient

- id: gradient
  step: gradient
  levels: [200 mV, 196 mV]
  dipole_length: 100 m
  calibration: wide
  input_from: input
  limits:
    gradient: {nominal: 2 %, tolerance: 0.2 %}  # example, about the 2 % that is applied
    software_resolution: {max: 0.1 %}  # example
    hardware_resolution: {max: 3 %}  # example

- include: tem-acceptance

- id: timing
  step: timing
  duration: 6 s
  limits:
    time_offset: {max_abs: 50 us, optional: true}  # example, with the delay of the receiver's filters
    clock_error: {max_abs: 50 ppm, optional: true}  # example
    jitter: {max: 5 us, optional: true}  # example
