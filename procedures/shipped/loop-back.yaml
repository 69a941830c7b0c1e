title: Loop-back of generator and digitiser
description: >-
  Output 1 goes straight to every input, with no unit between. Name this run as `loop_back:` of the bench's
  digitiser, and the response and the channel match that it measured are taken out of later recordings.
steps:
- id: tones
  step: equal_amplitude
  amplitude: 200 mV
  frequencies: [23 Hz, 410 Hz, 1030 Hz, 9100 Hz]

- id: response
  step: prbs_calibration
  order: 11
  chip_rate: [3 kHz, 30 kHz]  # lines every 1.5 Hz, and every 15 Hz above 2 kHz
  amplitude: 200 mV
  periods: 6
  duration: 2 s
  triggered: false
  compare_with: tones
  report_at: [23 Hz, 130 Hz, 1030 Hz, 4100 Hz, 9100 Hz]
  limits:  # that the path is steady and linear; its gain and its match may be anything
    coherence: {min: 0.9999}
    tone_gain_difference: {max_abs: 0.3 %}
