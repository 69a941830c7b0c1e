"""The benches that `--simulate` names, and the faults that `--fault` can give them."""

UNIT_FAULTS = {
    "delay-mismatch": "CH2 leads CH1 by 6.5 µs and reads 5.8 % high at 4 kHz, like the published receiver",
    "gain-mismatch": "CH2 reads 2 % low",
    "dead-channel": "CH2 shows only its noise",
    "loop-gain": "the airborne receiver's gain is far from its nominal value",
    "noisy": "CH2 has eight times the noise",
    "nonlinear": "CH2 compresses large signals",
    "crosstalk": "CH1 leaks into CH2",
    "common-mode": "CH2 rejects common-mode signals poorly",
    "drift": "CH2 has a large, drifting offset",
    "leaky-input": "CH2's input has a leak of 200 kΩ, which shows behind a series resistor",
    "time-tag": "the receiver's time tags are 300 µs late",
    "clock": "the receiver's sample clock runs 120 ppm fast",
    "slow": "every channel has a low-pass at 800 Hz, which smears a decay",
}
LINK_FAULTS = {
    "timeout": "the receiver stops answering",
    "disconnect": "the receiver drops the link and stays away",
    "garbage": "the receiver answers with garbage",
}
FAULTS = UNIT_FAULTS | LINK_FAULTS

BENCHES = {
    "precision": "a generator better than any real one, and a receiver with DIFF and a trigger; the default",
    "ordinary": "a 1 % generator, two taps, real leads and mains, and a receiver with neither",
}
