# Siglent SDS800X HD oscilloscopes with four inputs, with plain leads (1:1).
# It has not met hardware. docs/drivers.md explains the keys.
models: [SDS804X HD, SDS814X HD, SDS824X HD]
inputs: 3  # input 4 takes the generator's sync output
max_points: 1000000
durations: [10 ms, 20 ms, 50 ms, 100 ms, 200 ms, 500 ms, 1 s, 2 s, 5 s, 10 s, 20 s, 50 s]
depths: {10k: 10000, 100k: 100000, 1M: 1000000}

setup:
- {set: ":TRIG:MODE", to: NORMal}  # in other modes a depth is ignored without a word
- ":TRIG:RUN"
- {set: ":ACQ:MODE", to: YT}
- {set: ":ACQ:SEQ", to: "OFF"}
- {set: ":ACQ:TYPE", to: NORMal}
- {set: ":ACQ:MMAN", to: FMDepth}
- {set: ":ACQ:MDEP", to: "{depth}"}
- {set: ":TIM:SCAL", to: "{duration/10}"}
- {set: ":TIM:DEL", to: "0"}

each_channel:
- {set: ":CHAN{channel}:SWIT", to: "ON"}
- {set: ":CHAN{channel}:COUP", to: DC}
- ":CHAN{channel}:PROB VAL,1"
- {ask: ":CHAN{channel}:PROB?", expect: "1"}
- {set: ":CHAN{channel}:SKEW", to: "0"}
- {set: ":CHAN{channel}:UNIT", to: V}
- {set: ":CHAN{channel}:INV", to: "OFF"}
- {set: ":CHAN{channel}:BWL", to: 20M}
- ":CHAN{channel}:SCAL {full_scale/4}"
- {set: ":CHAN{channel}:OFFS", to: "0"}

trigger:
  setup:
  - {set: ":CHAN4:SWIT", to: "ON"}  # else the trigger falls back to the mains
  - {set: ":CHAN4:COUP", to: DC}
  - ":CHAN4:PROB VAL,1"
  - {set: ":CHAN4:INV", to: "OFF"}
  - {set: ":CHAN4:SCAL", to: "2"}
  - {set: ":CHAN4:OFFS", to: "0"}
  - {set: ":TRIG:TYPE", to: EDGE}
  - {set: ":TRIG:EDGE:SOUR", to: C4}
  - {set: ":TRIG:EDGE:COUP", to: DC}
  - {set: ":TRIG:EDGE:SLOP", to: RISing}
  - ":TRIG:EDGE:LEV 1"
  before: 0.5

start: [":TRIG:STOP", ":TRIG:MODE SINGle"]
started: {ask: ":TRIG:STAT?", expect: "Arm|Ready"}
waiting: {ask: ":TRIG:STAT?", expect: Ready}
force: [":TRIG:MODE FTRIG"]
done: {ask: ":TRIG:STAT?", expect: Stop}

select:
- {set: ":WAV:SOUR", to: "C{channel}"}
- {set: ":WAV:WIDT", to: WORD}
- {set: ":WAV:BYT", to: LSB}
- {set: ":WAV:STAR", to: "0"}
- {set: ":WAV:INT", to: "1"}
- ":WAV:POIN 1000000"
data: ":WAV:DATA?"
format: int16
byte_order: little
clipped: [-32000, 32000]
points: {ask: ":ACQ:POIN?"}
sample_rate: {ask: ":ACQ:SRAT?"}
volts_per_code: {ask: ":CHAN{channel}:SCAL?", over: 7680}
