title: Resolution of B and dB/dt
description: Reruns a published study of what each resolves. These are predictions; put in your own system and ground.
steps:
- id: conductive
  step: vertical_resolution
  system: {transmitter: {side: 200 m}, current: 10 A, ramp: 0.1 ms}
  host: {conductivity: 0.01 S/m}
  layers: {conductivity: 0.05 S/m}
  depth: 30 m
  thicknesses: [30 m, 100 m]
  limits:
    least_gap: {max: 100 m}  # example

- id: resistive
  step: vertical_resolution
  system: {transmitter: {side: 200 m}, current: 10 A, ramp: 0.1 ms}
  host: {conductivity: 0.01 S/m}
  layers: {conductivity: 0.002 S/m}
  depth: 30 m
  thicknesses: [30 m, 100 m]
  limits:
    least_gap: {max: 100 m}  # example

- id: lateral
  step: lateral_resolution
  system:
    transmitter: {radius: 13 m, turns: 5}
    waveform: [[-2 ms, 0 A], [-1 ms, 175 A], [0 ms, 0 A]]  # the study does not give the pulse's length
  height: 30 m
  time: 0.01 ms
  host: {conductivity: 0.01 S/m}
  bodies:
    conductivity: 0.1 S/m
    width: 10 m
    thickness: 10 m
    depth: 10 m
    centres: [-100 m, -80 m, -50 m, -10 m, 40 m, 105 m]
  line: [-150 m, 150 m]
  limits:
    trough_depth: {min: 1 %, where: {field: dbdt, body: {min: 5}}}  # example
