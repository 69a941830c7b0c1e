title: Flight lines over an anomaly loop
description: Eight synthetic lines over a surveyed loop, in an ordinary field, give the errors in gain, position and navigation lag.
synthetic: true
steps:
- id: loop
  step: loop_calibration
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
  loop:
    corners:   # surveyed: easting, northing, and height above the altimeter's datum
    - [431980.2 m, 6224981.1 m, 0.1 m]
    - [432019.6 m, 6224979.4 m, -0.2 m]
    - [432021.3 m, 6225018.8 m, 0 m]
    - [431999.5 m, 6225022.0 m, 0.2 m]
    - [431978.9 m, 6225019.5 m, 0.1 m]
    turns: 4
    resistance: 1.1 ohm
  ground: {resistivity: 80 ohm m, uncertainty: 30 %}
  navigation: {horizontal: 1 m, vertical: 0.3 m}   # what differs from line to line
  data: data/loop-flight.csv
  background: from_lines
  fit: [tau, delta_h, delta_x, delta_y, delta_k, lag]
  priors:   # examples: put in the accuracy of your altimeter and of your survey of the wire
    delta_h: {uncertainty: 0.05 m}
    loop_size_error: {uncertainty: 0.05 %}
  uncertainties: {resistance: 0.2 %, current: 0.3 %}   # examples: put in those of your meters
  limits:
    tau: {min: 2 ms, max: 5 ms}    # the published range that tests best
    gain_error: {max_abs: 5 %}     # an example
    delta_h: {max_abs: 1 m}        # an example
    delta_x: {max_abs: 2 m}        # an example
    delta_y: {max_abs: 2 m}        # an example
    lag: {max_abs: 0.5 s}          # an example
