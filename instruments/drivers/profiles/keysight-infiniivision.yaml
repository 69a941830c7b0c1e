# Keysight (Agilent) InfiniiVision 2000, 3000 and 4000 X-Series oscilloscopes, with plain leads (1:1).
# It has not met hardware. docs/drivers.md explains the keys.
models: [DSO-X 2, MSO-X 2, DSO-X 3, MSO-X 3, DSO-X 4, MSO-X 4]
inputs: 4
max_points: 1000000  # a 2000 X without the memory option has a tenth of that
depths: {10000: 10000, 20000: 20000, 50000: 50000, 100000: 100000, 200000: 200000, 500000: 500000, 1000000: 1000000}

setup:
- {set: ":TIM:MODE", to: MAIN}
- {set: ":ACQ:MODE", to: RTIM}
- {set: ":ACQ:TYPE", to: NORM}  # high resolution averages, and would pass its droop off as the unit's
- {set: ":TRIG:SWE", to: AUTO}
- ":TIM:RANG {duration}"
- {set: ":WAV:FORM", to: BYTE}  # the converters have 8 bits
- {set: ":WAV:UNS", to: "1"}

each_channel:
- {set: ":CHAN{channel}:DISP", to: "1"}
- {set: ":CHAN{channel}:IMP", to: ONEM}
- {set: ":CHAN{channel}:COUP", to: DC}
- {set: ":CHAN{channel}:PROB", to: "1"}
- {set: ":CHAN{channel}:PROB:SKEW", to: "0"}
- {set: ":CHAN{channel}:UNIT", to: VOLT}
- {set: ":CHAN{channel}:INV", to: "0"}
- {set: ":CHAN{channel}:BWL", to: "1"}
- ":CHAN{channel}:RANG {full_scale*2}"
- {set: ":CHAN{channel}:OFFS", to: "0"}

trigger:  # the generator's sync output on EXT TRIG IN
  setup:
  - {set: ":TRIG:MODE", to: EDGE}
  - {set: ":TRIG:EDGE:SOUR", to: EXT}
  - {set: ":TRIG:EDGE:SLOP", to: POS}
  - {set: ":TRIG:EDGE:COUP", to: DC}
  - {set: ":EXT:PROB", to: "1"}
  - ":TRIG:EDGE:LEV 1"
  - {set: ":TRIG:SWE", to: NORM}
  - {set: ":TIM:REF", to: CENT}
  - {set: ":TIM:POS", to: "0"}
  before: 0.5
  first_time: {ask: ":WAV:PRE?", field: 6}

start: [":STOP", ":DISP:CLE", ":DIG"]
done: {ask: "*OPC?", expect: "1"}

select:
- {set: ":WAV:SOUR", to: "CHAN{channel}"}
- {set: ":WAV:POIN:MODE", to: MAX}  # the acquisition record, where that is longer than the measurement record
- ":WAV:POIN {depth}"  # a word in place of this number would set the mode anew
- {ask: ":WAV:POIN:MODE?", expect: MAX}
data: ":WAV:DATA?"
format: uint8
clipped: [1, 255]
missing: [0]
points: {ask: ":WAV:PRE?", field: 3}
interval: {ask: ":WAV:PRE?", field: 5}
volts_per_code: {ask: ":WAV:PRE?", field: 8}
zero_volts: {ask: ":WAV:PRE?", field: 9}
zero_code: {ask: ":WAV:PRE?", field: 10}
