# Rigol DS1000Z oscilloscopes with four inputs, with plain leads (1:1).
# It has not met hardware. docs/drivers.md explains the keys.
models: [DS1054Z, DS1074Z, DS1104Z]
inputs: 3  # input 4 takes the generator's sync output
max_points: 3000000
durations: [12 ms, 24 ms, 60 ms, 120 ms, 240 ms, 600 ms, 1200 ms, 2400 ms, 6000 ms, 12000 ms, 24000 ms, 60000 ms]
depths: {30000: 30000, 300000: 300000, 3000000: 3000000}

setup:
- ":RUN"  # the depth cannot be set while it is stopped
- {set: ":TIM:MODE", to: MAIN}
- {set: ":TIM:DEL:ENAB", to: "0"}
- {set: ":ACQ:TYPE", to: NORM}
# The depths that it offers depend on how many inputs are on, so all are.
- {set: ":CHAN1:DISP", to: "1"}
- {set: ":CHAN2:DISP", to: "1"}
- {set: ":CHAN3:DISP", to: "1"}
- {set: ":CHAN4:DISP", to: "1"}
- ":ACQ:MDEP {depth}"
- {set: ":TIM:MAIN:SCAL", to: "{duration/12}"}
- {set: ":TIM:MAIN:OFFS", to: "0"}
- {set: ":TRIG:MODE", to: EDGE}
- {set: ":TRIG:EDGE:SOUR", to: CHAN4}

each_channel:
- {set: ":CHAN{channel}:COUP", to: DC}
- {set: ":CHAN{channel}:PROB", to: "1"}
- {set: ":CHAN{channel}:TCAL", to: "0"}
- {set: ":CHAN{channel}:UNIT", to: VOLT}
- {set: ":CHAN{channel}:INV", to: "0"}
- {set: ":CHAN{channel}:BWL", to: 20M}
- {set: ":CHAN{channel}:VERN", to: "1"}
- ":CHAN{channel}:SCAL {full_scale/4}"
- {set: ":CHAN{channel}:OFFS", to: "0"}

trigger:
  setup:
  - {set: ":CHAN4:COUP", to: DC}
  - {set: ":CHAN4:PROB", to: "1"}
  - {set: ":CHAN4:INV", to: "0"}
  - {set: ":CHAN4:SCAL", to: "2"}
  - {set: ":CHAN4:OFFS", to: "0"}
  - {set: ":TRIG:COUP", to: DC}
  - {set: ":TRIG:EDGE:SLOP", to: POS}
  - ":TRIG:EDGE:LEV 1"
  before: 0.5
  first_time: {ask: ":WAV:PRE?", field: 6}

start: [":SING"]
started: {ask: ":TRIG:STAT?", expect: RUN|WAIT|TD}
waiting: {ask: ":TRIG:STAT?", expect: WAIT}
force: [":TFOR"]
done: {ask: ":TRIG:STAT?", expect: STOP}

select:
- {set: ":WAV:SOUR", to: "CHAN{channel}"}
- {set: ":WAV:MODE", to: RAW}
- {set: ":WAV:FORM", to: BYTE}
parts:
  points: 250000
  select:
  - ":WAV:STAR 1"  # the start may never lie beyond the stop
  - {set: ":WAV:STOP", to: "{last}"}
  - {set: ":WAV:STAR", to: "{first}"}
data: ":WAV:DATA?"
format: uint8
clipped: [2, 253]
points: {ask: ":ACQ:MDEP?"}
interval: {ask: ":WAV:PRE?", field: 5}
volts_per_code: {ask: ":WAV:PRE?", field: 8}
zero_code: {ask: ":WAV:PRE?", field: 10}
