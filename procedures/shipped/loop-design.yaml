title: Design of an anomaly-loop test
description: Proposes a loop from the wires at hand, and predicts the signal and uncertainties of four lines over it.
steps:
- id: design
  step: loop_design
  system:   # a made-up helicopter system; a real one can come from a file: {file: SYSTEM.gex, moment: HM}
    transmitter:
      corners: [[11 m, 4 m], [5 m, 9 m], [-5 m, 9 m], [-11 m, 4 m],
                [-11 m, -4 m], [-5 m, -9 m], [5 m, -9 m], [11 m, -4 m]]
      turns: 4
    receiver: {area: 1 m^2, turns: 100, offset: [-12 m, 0 m, 2 m]}
    current: 110 A
    base_frequency: 30 Hz
    waveform: {shape: trapezoid, on_time: 4 ms, rise: 0.1 ms, ramp: 45 us}
    low_pass: [{cutoff: 300 kHz}]
    stacking: {shape: boxcar, width: 0.5 s}
    gates:
    - [0.08 ms, 0.113 ms]
    - [0.113 ms, 0.159 ms]
    - [0.159 ms, 0.225 ms]
    - [0.225 ms, 0.318 ms]
    - [0.318 ms, 0.449 ms]
    - [0.449 ms, 0.634 ms]
    - [0.634 ms, 0.894 ms]
    - [0.894 ms, 1.26 ms]
    - [1.26 ms, 1.78 ms]
    - [1.78 ms, 2.52 ms]
    - [2.52 ms, 3.55 ms]
    - [3.55 ms, 5.02 ms]
    - [5.02 ms, 7.08 ms]
    - [7.08 ms, 10 ms]
  wanted_tau: 3.5 ms
  wires:
  - {area: 6 mm^2, length: 1000 m}
  - {area: 10 mm^2, length: 500 m}
  - {area: 16 mm^2, length: 300 m}
  lines:
  - {height: 30 m, heading: 90 deg, spacing: 4 m}
  - {height: 40 m, heading: 270 deg, spacing: 4 m}
  - {height: 30 m, heading: 0 deg, spacing: 4 m}
  - {height: 40 m, heading: 180 deg, spacing: 4 m}
  noise: 0.3 uV
  ground: {resistivity: 100 ohm m, uncertainty: 30 %}
  navigation: {horizontal: 1 m, vertical: 0.3 m}
  uncertainties: {resistance: 0.2 %, current: 0.3 %}
  wanted_uncertainty: 0.8 %   # of the gain: proposes heights, lines, a speed and a site
  fit: [tau, delta_h, delta_x, delta_y, delta_k, lag]
  limits:
    tau: {min: 2 ms, max: 5 ms}             # the published range that tests best
    signal_to_noise: {min: 100}             # an example
    gain_error_uncertainty: {max: 1.25 %}   # an example: U is then half a limit of 5 %
    wire_mass: {max: 50 kg}                 # an example: what two people carry
