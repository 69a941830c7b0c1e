title: Transient receiver acceptance
description: Noise in each gate, and a known decay stacked and fitted for its time constant, amplitude and timing.
steps:
- id: noise
  step: noise
  duration: 6 s
  base_frequency: 25 Hz  # 30 Hz where mains is 60 Hz
  periods: 64
  gates: &gates
  - [0.3 ms, 0.42 ms]
  - [0.42 ms, 0.6 ms]
  - [0.6 ms, 0.85 ms]
  - [0.85 ms, 1.2 ms]
  - [1.2 ms, 1.7 ms]
  - [1.7 ms, 2.4 ms]
  - [2.4 ms, 3.4 ms]
  - [3.4 ms, 4.8 ms]
  - [4.8 ms, 6.8 ms]
  - [6.8 ms, 9.6 ms]
  limits:
    rms: {max: 1.75 uV}  # twice the 0.875 µV published for a TEM receiver with its input shorted
    gate_noise: {max: 100 nV}  # example: about three times what that noise leaves in the first gate
    offset: {max_abs: 100 uV}  # example
    drift: {max_abs: 100 nV/s}  # example

- id: decay
  step: tem_stack
  title: Decay test
  base_frequency: 25 Hz
  periods: 64
  gates: *gates
  decay:
    tau: 2 ms  # the short end of the 2 to 5 ms that test a system best
    amplitude: 200 mV
    # The nominal filters of the simulated receiver. Put in those of yours, or leave out what it lacks.
    notch: {frequency: 50 Hz, q: 2.96}
    low_pass: [{cutoff: 12 kHz, damping: 0.7071}]
  limits:
    tau_error: {max_abs: 0.5 %}  # example
    amplitude_error: {max_abs: 3 %}  # example; a 1 % generator takes up to 2.2 % of it
    amplitude_mismatch: {max_abs: 1 %, optional: true}  # example; the generator's error cancels here
    # Example, for a bench that can trigger; calibrated airborne systems carry time shifts of about 2 µs.
    delay: {max_abs: 5 us, optional: true}
    decay_misfit: {max: 0.1 %}  # example
    gate_error: {max_abs: 3 %}  # example
    replaced: {max: 0.5 %}  # example: on a bench, spikes are the receiver's own
