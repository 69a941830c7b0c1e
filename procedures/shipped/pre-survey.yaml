title: Pre-survey calibration and checks
description: The loop test, bias and noise at high altitude, a repeat line, and height and speed, on synthetic lines.
synthetic: true
steps:
- include: loop-flight

- id: high
  step: high_altitude
  data: data/pre-survey.csv
  lines: [9010]
  limits:   # examples: put in those of your contract
    bias:
    - {max_abs: 15 uV}
    - {max_abs: 2 uV, where: {gate: {min: 12}}}
    gate_noise: {max: 1 uV}

- id: repeat
  step: repeat_line
  data: data/pre-survey.csv
  lines: [2010, 2011]
  height_uncertainty: 0.3 m
  limits:
    separation: {max: 15 m}
    repeatability: {max: 5 %, where: {gate: {max: 6}}}
    level_difference: {max_abs: 5 %, where: {gate: {max: 6}}}
    repeat_noise: {max: 1 uV, where: {gate: {min: 9}}}

- id: path
  step: flight_path
  data: data/pre-survey.csv
  lines: [2010, 2011]
  height: [30 m, 45 m]
  speed: [65 km/h, 100 km/h]
  height_uncertainty: 0.3 m
  limits:
    mean_height: {nominal: 37 m, tolerance: 5 m}
    least_height: {min: 25 m}
    height_excursion: {max: 500 m}
    speed_excursion: {max: 500 m}
    longest_gap: {max: 15 m}
