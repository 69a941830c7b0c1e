"""One trial of each measuring step on a messy rig: its procedure, its files, and the true values."""

from dataclasses import dataclass, field

import numpy as np
from messy_bench import RATE, held_lines, shift_register
from scipy.optimize import brentq


@dataclass
class Trial:
    steps: list[dict]  # the last one is judged
    files: dict[str, np.ndarray]
    truths: list[tuple[str, dict, float]] = field(default_factory=list)  # name, coordinates and value


def _frequency(rig):
    """Clear of the harmonics of mains, unless the trouble is that it is not."""
    rng = rig.rng
    if rig.trouble == "on mains":
        rig.hum = 10 ** rng.uniform(-3, -2)
        return 50.0 * rng.choice([1, 2, 3, 3, 4, 5, 7, 8])
    if rig.trouble == "on mains, off nominal":
        rig.hum, rig.mains = 10 ** rng.uniform(-3, -2), 50 + rng.uniform(-0.5, 0.5)
        return round(rig.mains * rng.choice([2, 3, 5, 7, 9]) + rng.uniform(-0.3, 0.3), 2)
    if rig.trouble == "hum":
        rig.hum = rng.uniform(2e-3, 5e-3)
        return float(rng.choice([10, 20, 30, 130, 1030]))
    if rig.trouble == "quiet":
        rig.quiet()
        return float(rng.choice([130, 1000, 1030, 2000]))
    return float(rng.choice([130, 410, 770, 1030, 2010, 3930] + [23] * (rig.trouble in ("", "short"))))


def _seconds(rig, frequency):
    if rig.trouble == "short":
        return max(rig.rng.uniform(2.5, 6) / frequency, 64 / RATE)
    return max(rig.rng.uniform(0.3, 0.6), 14 / frequency)


def _compared(response, at):
    ratio = response[1] / response[0]
    return [
        ("amplitude_mismatch", {"channel": "CH2", **at}, 100 * (abs(ratio) - 1)),
        ("phase_difference", {"channel": "CH2", **at}, np.angle(ratio, deg=True)),
    ]


def equal_amplitude(rig):
    if rig.trouble in ("square", "aliased square"):
        return _square(rig)
    frequency = _frequency(rig)
    record = rig.recorded(rig.tone(frequency, [0.2, 0.2], _seconds(rig, frequency)))
    response = rig.response(frequency)[:, 0]
    step = {
        "step": "equal_amplitude",
        "frequencies": [f"{frequency} Hz"],
        "amplitude": "200 mV",
        "data": "a.wav",
    }
    truths = [("gain_error", {"channel": "CH1"}, 100 * (abs(response[0]) - 1)), *_compared(response, {})]
    return Trial([step], {"a.wav": record}, truths)


def _square(rig):
    rng = rig.rng
    if rig.trouble == "square":
        frequency = float(rng.choice([31, 130, 410, 1030]))
        rig.corner, rig.bits = frequency * 10 ** rng.uniform(0.7, 2, 2), int(rng.choice([8, 12, 24]))
        rig.noise = max(rig.noise, 2.0**-rig.bits)
        orders = np.arange(1, int(RATE / 2 / frequency) + 1)
        waves, response = (
            rig.periodic(0.8j / np.pi / orders * (orders % 2), frequency, 0.4),
            rig.response(frequency),
        )
    else:
        frequency = RATE / rng.choice([12, 16, 20, 24, 30, 48])
        rig.clock, rig.delay = rng.uniform(-1e-6, 1e-6), rng.uniform(0, 0.5 / RATE, 2)
        time = rig.times(0.4) + rng.random() - rig.delay[:, None]
        waves = 0.2 * rig.gain[:, None] * np.sign(np.sin(2 * np.pi * frequency * time))
        response = (rig.gain * np.exp(-2j * np.pi * frequency * rig.delay))[:, None]
    step = {"step": "equal_amplitude", "frequencies": [f"{frequency} Hz"], "data": "a.wav"}
    truths = [
        ("amplitude", {"channel": "CH1"}, 0.8 / np.pi * abs(response[0, 0])),
        *_compared(response[:, 0], {}),
    ]
    return Trial([step], {"a.wav": rig.recorded(waves)}, truths)


def channel_gain(rig):
    frequency, rng = _frequency(rig), rig.rng
    count = int(rng.choice([2, 3])) if rig.trouble == "few repeats" else 4
    files = {}
    for n in range(count):
        levels = 0.2 * (1 + 2e-4 * rng.standard_normal(2))  # what is not repeatable
        files[f"{n}.wav"] = rig.recorded(
            rig.tone(frequency, levels, 0.15 + 12 / frequency),
            None if n == 1 or rig.trouble in ("inverted", "unsettled") else "",
        )
    response = rig.response(frequency)[:, 0]
    step = {
        "step": "channel_gain",
        "frequency": f"{frequency} Hz",
        "amplitude": "200 mV",
        "data": list(files),
    }
    return Trial([step], files, [("gain", {"channel": "CH1"}, abs(response[0])), _compared(response, {})[0]])


def unequal_amplitude(rig):
    frequency = _frequency(rig)
    seconds, drop = _seconds(rig, frequency), 0.02 * (1 + rig.rng.uniform(-2e-4, 2e-4))
    files = {
        "equal.wav": rig.recorded(rig.tone(frequency, [0.2, 0.2], seconds), ""),
        "tap.wav": rig.recorded(rig.tone(frequency, np.array([1, 1 - drop]) * 0.2 * 1.007, seconds)),
    }
    equal = {
        "id": "equal",
        "step": "equal_amplitude",
        "frequencies": [f"{frequency} Hz"],
        "data": "equal.wav",
    }
    step = {"step": "unequal_amplitude", "frequency": f"{frequency} Hz", "levels": [["200 mV", "196 mV"]]}
    step |= {"tap": {"accuracy": "0.02 %"}, "calibration": "equal", "data": "tap.wav"}
    first, second = np.abs(rig.response(frequency)[:, 0])
    software = 100 * ((1 - second * (1 - drop) / first) / drop - 1)
    truths = [("calibrated_error", {}, 0.0)] + [("software_error", {}, software)] * bool(abs(software) < 30)
    return Trial([equal, step], files, truths)


def linearity(rig):
    frequency, cubic, files = _frequency(rig), rig.rng.uniform(-4e-3, -1e-3), {}
    rig.corner = np.full(2, 1e9)
    for n, level in enumerate((0.1, 0.8)):
        time = rig.times(_seconds(rig, frequency)) + rig.rng.random()
        wave = level * np.cos(2 * np.pi * frequency * time)
        files[f"{n}.wav"] = rig.recorded(np.outer(rig.gain, wave + cubic * wave**3), None if n else "")
    step = {
        "step": "linearity",
        "frequency": f"{frequency} Hz",
        "levels": ["100 mV", "800 mV"],
        "data": list(files),
    }
    gains = 1 + 0.75 * cubic * np.array([0.1, 0.8]) ** 2
    truths = [
        ("linearity_error", {"channel": name, "level": 2}, 100 * (gains[1] / gains[0] - 1))
        for name in ("CH1", "CH2")
    ]
    if not rig.trouble and frequency in (410, 1030, 2010):
        truths.append(("thd", {"channel": "CH1", "level": 2}, 100 * abs(cubic) * 0.16 / gains[1]))
    return Trial([step], files, truths)


def _leak(rig):
    """Well above the noise, or under one step of a quiet converter."""
    size = 10 ** rig.rng.uniform(-5.2, -4.3) if rig.trouble == "quiet" else 10 ** rig.rng.uniform(-3.7, -3)
    return size * np.exp(2j * np.pi * rig.rng.random())


def crosstalk(rig):
    frequency, leaks = _frequency(rig), [_leak(rig), _leak(rig)]
    seconds, size = _seconds(rig, frequency), np.abs(rig.response(frequency)[:, 0])
    files = {
        "1.wav": rig.recorded(rig.tone(frequency, [0.8, 0.8 * leaks[0]], seconds), ""),
        "2.wav": rig.recorded(rig.tone(frequency, [0.8 * leaks[1], 0.8], seconds)),
    }
    step = {
        "step": "crosstalk",
        "frequencies": [f"{frequency} Hz"],
        "driven": ["CH1", "CH2"],
        "data": list(files),
    }
    truths = [
        ("crosstalk", {"channel": f"CH{into + 1}"}, 20 * np.log10(abs(leak) * size[into] / size[1 - into]))
        for into, leak in zip((1, 0), leaks, strict=True)
    ]
    return Trial([step], files, truths)


def common_mode(rig):
    frequency, leaks = _frequency(rig), np.array([_leak(rig), _leak(rig)])
    files = {
        "plain.wav": rig.recorded(rig.tone(1030, [0.2, 0.2], 0.4)),
        "common.wav": rig.recorded(rig.tone(frequency, leaks, _seconds(rig, frequency)), ""),
    }
    step = {
        "step": "common_mode",
        "frequencies": [f"{frequency} Hz"],
        "amplitude": "1 V",
        "data": "common.wav",
    }
    step |= {"gain_at": "1030 Hz", "differential_amplitude": "200 mV", "differential_data": "plain.wav"}
    rejection = 20 * np.log10(np.abs(rig.response(1030)[:, 0] / rig.response(frequency)[:, 0] / leaks))
    return Trial([step], files, [("cmrr", {"channel": f"CH{n + 1}"}, rejection[n]) for n in (0, 1)])


def _sequence(rig, order, chip_rate, periods, trouble=None, direct=0):
    chips = shift_register(order)
    spacing = chip_rate / len(chips)
    lines = 0.2 * held_lines(chips, int(RATE / 2 / spacing))
    return rig.recorded(rig.periodic(lines, spacing, periods / spacing, direct=direct), trouble)


def prbs_calibration(rig):
    rng = rig.rng
    step = {
        "step": "prbs_calibration",
        "order": 9,
        "chip_rate": "6 kHz",
        "amplitude": "200 mV",
        "data": "a.wav",
    }
    if rig.trouble in ("corner beside notch", "clocks differ", "broadband notch"):
        return _features(rig)
    record, frequencies = _sequence(rig, 9, 6000, rng.uniform(5, 9)), [130.0, 770.0, 2010.0]
    truths = []
    for frequency, response in zip(frequencies, rig.response(frequencies).T, strict=True):
        at = {"frequency": frequency}
        truths += [("gain", {"channel": "CH1", **at}, abs(response[0])), *_compared(response, at)]
    return Trial([step | {"report_at": [f"{f} Hz" for f in frequencies]}], {"a.wav": record}, truths)


def _features(rig):
    rng = rig.rng
    step = {"step": "prbs_calibration", "reference": "CH1", "data": "a.wav", "report_at": ["420 Hz"]}
    rig.notch, rig.corner = (50 + rng.uniform(-0.3, 0.3, 2), rng.uniform(0.5, 3)), rng.uniform(600, 3000, 2)
    if rig.trouble == "corner beside notch":
        record = _sequence(rig, 10, 8000, 6, direct=1)
        corner = brentq(lambda f: abs(rig.response(f)[1, 0]) - rig.gain[1] / np.sqrt(2), 300, 9000)
        truths = [("corner_frequency", {"channel": "CH2"}, corner)]
        return Trial([step | {"order": 10, "chip_rate": "8 kHz"}], {"a.wav": record}, truths)
    if rig.trouble == "broadband notch":
        rig.notch, frequencies = (rig.notch[0], rng.uniform(3, 20)), [46.0, 48.5, 51.5, 54.0]
        step |= {"stimulus": "broadband", "report_at": [f"{f} Hz" for f in frequencies]}
        truths = [("gain", {"frequency": f}, abs(rig.response(f)[1, 0])) for f in frequencies]
        return Trial([step], {"a.wav": _sequence(rig, 9, 1500, 6, direct=1)}, truths)
    # It is the generator that is off, so the lines are not where it says.
    error, rig.clock, rig.hum = rng.uniform(-3e-4, 3e-4), 0.0, rig.hum / 10
    record = _sequence(rig, 9, 1000 * (1 + error), 5, direct=1)
    truths = [("notch_frequency", {"channel": "CH2"}, rig.notch[0][1])]
    return Trial([step | {"order": 9, "chip_rate": "1 kHz"}], {"a.wav": record}, truths)


def response_compare(rig):
    first = _sequence(rig, 9, 6000, 6, "", direct=1)
    change = 1 + rig.rng.uniform(-0.01, 0.01)
    rig.gain = rig.gain * change
    prbs = {"step": "prbs_calibration", "order": 9, "chip_rate": "6 kHz", "reference": "CH1"}
    steps = [prbs | {"id": name, "data": f"{name}.wav"} for name in "ab"]
    steps.append(
        {"step": "response_compare", "calibration": "b", "against": "a", "report_at": ["770 Hz", "2010 Hz"]}
    )
    truths = [
        (name, {"frequency": frequency}, value)
        for name, value in (("gain_difference", 100 * (change - 1)), ("phase_difference", 0.0))
        for frequency in (770.0, 2010.0)
    ]
    return Trial(steps, {"a.wav": first, "b.wav": _sequence(rig, 9, 6000, 6, direct=1)}, truths)


def gradient(rig):
    frequency, drop = _frequency(rig), rig.rng.uniform(0.01, 0.05)
    seconds = _seconds(rig, frequency)
    files = {
        "equal.wav": rig.recorded(rig.tone(frequency, [0.2, 0.2], seconds), ""),
        "field.wav": rig.recorded(rig.tone(frequency, [0.1, 0.1 * (1 - drop)], seconds)),
    }
    equal = {
        "id": "equal",
        "step": "equal_amplitude",
        "frequencies": [f"{frequency} Hz"],
        "data": "equal.wav",
    }
    step = {
        "step": "gradient",
        "frequencies": [f"{frequency} Hz"],
        "dipole_length": "100 m",
        "data": "field.wav",
    }
    truths = [("electric_field", {"channel": "CH1"}, 1e-3), ("gradient", {}, 100 * drop)]
    return Trial([equal | {"amplitude": "200 mV"}, step | {"calibration": "equal"}], files, truths)


def noise(rig):
    rng = rig.rng
    if rig.trouble == "quiet":
        rig.quiet()
    offset, drift, count = rng.uniform(-1e-3, 1e-3), rng.uniform(-1e-5, 1e-5) * (not rig.trouble), RATE
    time = (np.arange(count) - (count - 1) / 2) / RATE
    hum = rig.noise * rng.uniform(0.3, 1) * (not rig.trouble)
    volts = (
        offset
        + drift * time
        + rig.noise * rng.standard_normal((2, count))
        + hum * np.cos(2 * np.pi * rig.mains * time)
    )
    volts[1] = volts[0] if rig.trouble == "copy" else volts[1]
    step = 2.0 ** (1 - rig.bits)
    truths = {
        "rms": np.hypot(rig.noise, hum / np.sqrt(2)),
        "noise_density": rig.noise / np.sqrt(RATE / 2),
        "offset": offset,
        "drift": drift,
    }
    settings = {"step": "noise", "report_at": ["2 kHz"], "data": "a.wav"}
    found = [(name, {"channel": "CH1"}, value) for name, value in truths.items()]
    return Trial([settings], {"a.wav": np.round(volts / step) * step}, found)


_GATES = np.array([[0.6, 1.0], [1.0, 1.7], [1.7, 3.0], [3.0, 5.0], [5.0, 8.0]]) * 1e-3


def _transient(rig, amplitude):
    """A bipolar decay of 2 ms whose first turn-off is at 10 ms, and the step that stacks it."""
    rng, base, tau = rig.rng, 25.0, 2e-3
    if rig.trouble == "on mains":
        base, rig.mains, rig.hum = float(rng.choice([10, 30, 50])), 50 + rng.uniform(-0.02, 0.02), 3e-4
    rig.corner, rig.delay, half = np.full(2, 3e3), np.zeros(2), 0.5 / base
    rig.noise, rig.clock = rig.noise * 10, rig.clock * (rig.trouble != "on mains")
    orders = np.arange(1, int(RATE / 2 / base) + 1)
    s = 2j * np.pi * base * orders
    lines = amplitude * 2 * (1 + np.exp(-half / tau)) / half / (s + 1 / tau) * (orders % 2)
    if rig.trouble == "AC coupled":
        lines = lines * s / (s + 2 * np.pi * 2.0)
    record = rig.recorded(rig.periodic(lines, base, rng.uniform(2, 3), start=-0.01 * base))
    step = {"step": "tem_stack", "base_frequency": f"{base} Hz", "first_turn_off": "10 ms", "data": "a.wav"}
    step["gates"] = [[f"{opens:.6g} s", f"{closes:.6g} s"] for opens, closes in _GATES]
    # Behind a first-order low-pass, once that has settled.
    means = amplitude * tau * -np.diff(np.exp(-_GATES / tau))[:, 0] / np.diff(_GATES)[:, 0]
    return step, {"a.wav": record}, rig.gain[0] * means / (1 - 1 / (2 * np.pi * 3e3 * tau))


def tem_stack(rig):
    step, files, gates = _transient(rig, 0.02)
    return Trial(
        [step], files, [("gate", {"channel": "CH1", "gate": n + 1}, each) for n, each in enumerate(gates)]
    )


def decay_test(rig):
    step, files, _ = _transient(rig, 0.02)
    step["decay"] = {"tau": "2 ms", "amplitude": "20 mV", "low_pass": [{"cutoff": "3 kHz"}]}
    step["decay"] |= {"high_pass": "2 Hz"} if rig.trouble == "AC coupled" else {}
    truths = [
        ("tau_error", {"channel": "CH1"}, 0.0),
        ("amplitude_error", {"channel": "CH1"}, 100 * (rig.gain[0] - 1)),
    ]
    return Trial([step], files, [*truths, ("amplitude_mismatch", {}, 100 * (rig.gain[1] / rig.gain[0] - 1))])
