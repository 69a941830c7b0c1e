# yaml-language-server: $schema=procedure.schema.json
# On the simulator: rxcal run procedure.yaml
# On your bench:    rxcal run procedure.yaml --bench bench.yaml --serial SERIAL --operator NAME
title: Channel matching
# tested: 2026-03-01              # for a run on files: when they were recorded, and with what
# references: {generator: {accuracy: 1 %, asset: G-17}}
steps:
- id: equal                       # any name, once in a procedure
  step: equal_amplitude           # `rxcal list` names the kinds, and `rxcal reference` their keys
  amplitude: 200 mV               # peak, at the receiver's input; every quantity needs its unit
  frequencies: [20 Hz, 130 Hz, 1 kHz, 4 kHz]
  beside_mains: true              # play tones that lie on harmonics of mains a little higher
  # data: recordings              # a folder, a pattern or a list of files, in place of instruments
  # full_scale: 1 V               # the input range, and what ±1 in a WAV file stands for
  limits:                         # these are only examples: take yours from the unit's specification
    amplitude_mismatch: {max_abs: 0.5 %}
    phase_difference:
    - {max_abs: 0.1 deg, where: {frequency: {max: 1 kHz}}}
    - {max_abs: 0.5 deg, where: {frequency: {min: 1 kHz}}}

- id: gain
  step: channel_gain
  amplitude: 200 mV
  frequency: 1 kHz
  repeats: 10
  beside_mains: true
  limits:
    gain: {nominal: 1, tolerance: 3 %}

# - include: receiver-acceptance  # splices in another procedure's steps; ids must not repeat
