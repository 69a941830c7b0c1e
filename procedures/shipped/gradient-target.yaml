title: Gradient over a buried block
description: Predicts whether a gradient receiver sees a published target. It needs the extra 3d.
steps:
- id: block
  step: gradient_target
  host: {resistivity: 100 ohm m}
  blocks:
  - {resistivity: 10 ohm m, size: [900 m, 900 m, 300 m], depth: 300 m}
  source: {length: 1 km, centre: [0 m, -6 km]}  # the published study does not give its own
  frequencies: [16 Hz, 64 Hz, 256 Hz]
  line: [-1050 m, 1050 m]
  dipole_length: 30 m
  receiver: {hardware: 3 %, software: 0.1 %}  # the limits of receiver-full; or from_step, a gradient step
  limits:
    margin: {min: 3, where: {way: software}}  # example
