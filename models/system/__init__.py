"""The transmitter, waveform and gates that `loop` and `earth` share."""
