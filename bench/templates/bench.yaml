# Your bench. Replace every address and figure, then: rxcal check procedure.yaml --bench bench.yaml
# `rxcal list` names the drivers, and `rxcal reference` explains every key.
instruments:
  generator:
    role: generator
    driver: keysight-33500        # or rigol-dg800, rigol-dg1000z, siglent-sdg, tektronix-afg
    address: TCPIP::127.0.0.1::5025::SOCKET   # or USB0::0x0957::0x2807::SERIAL::INSTR, GPIB0::10::INSTR
    asset: ""
    # calibration_due: 2030-01-31 # a run after this day is flagged on the report's first page
    accuracy: 1 %                 # ± limit of its level: enters absolute gains, cancels in ratios
    # ratio_accuracy: 0.05 %      # of one level against another, if you know it to be better
    # output_match: 0.5 %         # of output 2 against output 1; a lead swap removes it
    # time_base: 2 ppm            # of its frequency; else 50 ppm

  receiver:
    role: receiver
    driver: scpi-receiver
    address: TCPIP::127.0.0.1::5026::SOCKET
    channels: [CH1, CH2]          # add DIFF if it has a hardware difference of the first two
    sample_rate: 48 kHz
    full_scale: 1 V
    # ranges: [100 mV, 1 V, 10 V]
    # input_resistance: 1 Mohm    # of each input, which loads a tap; else taken to be over 10 Mohm
    # input_capacitance: 500 pF   # with its lead; else taken to be under 300 pF

  # In its place, an oscilloscope or digitiser on the receiver's analogue outputs:
  # receiver:
  #   role: receiver
  #   driver: scpi-digitiser
  #   profile: keysight-infiniivision   # or rigol-ds1000z, rigol-dho800, siglent-sds800x-hd, or your own file
  #   address: TCPIP::127.0.0.1::5555::SOCKET
  #   channels: [CH1, CH2]
  #   sample_rate: 100 kHz
  #   full_scale: 400 mV

  # Or a receiver that only writes files:
  # receiver:
  #   role: receiver
  #   driver: files
  #   folder: incoming            # without it, you are asked for each file
  #   pattern: "*.wav"
  #   one_file: true              # a stepped sweep is one long recording
  #   channels: [CH1, CH2]
  #   sample_rate: 24 kHz
  #   full_scale: 1 V

  # Optional: a meter across output 1 measures the true stimulus.
  # meter:
  #   role: meter
  #   driver: hp-34401a
  #   address: GPIB0::22::INSTR
  #   accuracy: 0.5 %

wiring:
  max_input: 1 V                  # peak; a procedure that would exceed it is refused
  feeds:                          # how the leads are at the start; any other wiring is prompted for
    1: [CH1, CH2]
  load: high                      # what each output sees, as in `50 ohm`
  trigger: false                  # true if the generator's sync output triggers the receiver
  lead_skew: 5 ns                 # the most that two leads differ by: 5 ns for each metre
  # taps:                         # for small gradients from one output: 20 ohm over 980 ohm, of 0.01 %
  # - {drop: 2 %, accuracy: 0.02 %, resistance: 1 kohm}
  # series: {resistance: 1 Mohm, accuracy: 0.1 %}   # resistors for input_impedance
  # pps: 100 ns                   # one pulse a second for timing, and its ± limit
  # dividers:                     # for levels below the generator's range
  # - {ratio: 1000, accuracy: 0.1 %}

# certificate:
#   laboratory: Your laboratory
#   laboratory_address: Its address
#   logo: logo.png
