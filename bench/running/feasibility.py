"""Whether the bench can do what a step asks. Checked for every request before any output is on."""

import math

import numpy as np

from ...models.captures import Arbitrary, Capture, DecayCapture, Request, Sine
from ...models.errors import SettingError
from ...models.units import show
from ..bench_file import Bench
from .levels import as_played, choose_path

MAX_SAMPLES = 200_000_000  # of one record, all channels together


def check_request(request: Request, bench: Bench) -> None:
    """Raises SettingError, with the key of the step's setting that asks too much."""
    receiver = bench.entries["receiver"]
    if isinstance(request, DecayCapture):
        if not receiver.driver.can_stack:
            raise SettingError((), f"'{receiver.name}' cannot record gated decays: give this step its data:")
    elif isinstance(request, Capture):
        _check_generator(request, bench)
        choose_path(request, bench)
        _check_receiver(request, bench)
        if bench.loop_back:
            bench.loop_back.require_cover(request)
    else:
        raise SettingError((), f"the bench knows no request of the type {type(request).__name__}")


def _check_generator(capture: Capture, bench: Bench) -> None:
    if not capture.outputs:
        return
    if "generator" not in bench.entries:
        raise SettingError((), f"this step needs a generator, and {bench.file} has none")
    entry = bench.entries["generator"]
    limits, name = entry.driver.limits, f"'{entry.name}' ({entry.settings.driver})"
    key = capture.keys.get("frequency", ("frequency",))
    if len(capture.outputs) > (entry.settings.outputs or limits.outputs):
        raise SettingError((), f"this step needs {len(capture.outputs)} outputs, and {name} has fewer")
    if len(capture.outputs) > 1 and not limits.aligns_outputs:
        raise SettingError((), f"this step needs two outputs in phase, which {name} cannot give")
    for signal in capture.outputs:
        if isinstance(signal, Sine):
            if not limits.min_frequency <= signal.frequency <= limits.max_frequency:
                band = f"{show(limits.min_frequency, 'Hz')} to {show(limits.max_frequency, 'Hz')}"
                raise SettingError(key, f"{show(signal.frequency, 'Hz')} is outside the {band} of {name}")
        elif limits.points is None:
            raise SettingError((), f"this step needs an arbitrary waveform, which {name} cannot play")
        elif not limits.points[0] <= len(signal.points) <= limits.points[1]:
            held = f"{limits.points[0]} to {limits.points[1]}"
            raise SettingError(key, f"the waveform has {len(signal.points)} points, and {name} holds {held}")
        elif signal.rate > limits.max_point_rate:
            fastest = show(limits.max_point_rate, "Hz")
            raise SettingError(key, f"{show(signal.rate, 'Hz')} is beyond the {fastest} point rate of {name}")
        elif (
            isinstance(played := as_played(signal, bench), Arbitrary) and played.rate < limits.min_point_rate
        ):
            slowest = f"{show(limits.min_point_rate, 'Hz')} point rate of {name}"
            raise SettingError(key, f"the waveform is too slow to fit the memory at the lowest {slowest}")
        elif not np.all(np.abs(signal.points) <= 1):
            raise SettingError((), "the step's waveform has points outside ±1")


def _check_receiver(capture: Capture, bench: Bench) -> None:
    entry, receiver = bench.entries["receiver"], bench.receiver
    rate, full_scale = capture.sample_rate or receiver.sample_rate, capture.full_scale or receiver.full_scale
    for key, value, allowed, unit in (
        ("sample_rate", rate, receiver.sample_rates, "Hz"),
        ("full_scale", full_scale, receiver.ranges, "V"),
    ):
        if allowed is not None and not any(math.isclose(value, each) for each in allowed):
            choices = ", ".join(show(each, unit) for each in allowed)
            raise SettingError(key, f"'{entry.name}' has no {show(value, unit)}; it has {choices}")
    highest = max([capture.highest_frequency, *(s.frequency for s in capture.outputs if isinstance(s, Sine))])
    if highest >= rate / 2:
        raise SettingError(
            capture.keys.get("frequency", ("frequency",)),
            f"{show(highest, 'Hz')} is not below the Nyquist frequency, {show(rate / 2, 'Hz')} "
            f"at {show(rate, 'Hz')}: lower it or raise sample_rate",
        )
    for signal in () if capture.hookup.common_mode else capture.outputs:
        peak = signal.amplitude * (float(np.abs(signal.points).max()) if isinstance(signal, Arbitrary) else 1)
        if peak >= full_scale:
            raise SettingError(
                capture.keys.get("amplitude", ("amplitude",)),
                f"{show(peak, 'V')} would clip on the {show(full_scale, 'V')} range of '{entry.name}': "
                "lower it or raise full_scale",
            )
    most = min(entry.driver.max_points, MAX_SAMPLES // len(receiver.channels))
    most *= entry.driver.after_trigger if capture.triggered else 1
    if capture.duration * rate > most:
        raise SettingError(
            capture.keys.get("duration", ("duration",)),
            f"a record of {show(capture.duration, 's')} has more than the {most:.0f} samples that '{entry.name}' takes",
        )
    if capture.triggered and not bench.can_trigger:
        cause = (
            "wire the generator's sync output to it, and say so (wiring: trigger: true)"
            if entry.driver.can_trigger
            else f"the driver '{receiver.driver}' cannot trigger"
        )
        raise SettingError((), f"this step asks for a triggered record: {cause}, or remove `triggered: true`")
    if unknown := set(capture.hookup.feeds) - set(bench.inputs):
        raise SettingError("channels", f"'{entry.name}' has no input {min(unknown)}")
