"""What the tone steps share in `acquire`, and the calibration that they make of their readings."""

from collections.abc import Sequence

import numpy as np

from ...models.calibration import Response
from ...models.errors import KeyPath, SettingError
from ...models.recordings import Recording, Table, Waveforms, is_difference
from ...models.tones.channel_match import Phasors
from ...models.units import show
from ..data import read_data
from ..step import Context
from .readings import ToneReading, ToneSettings, with_chosen_channels
from .tables import table_readings


def read_tone_data(settings: ToneSettings, context: Context, fewest: int) -> list[Waveforms] | list[Table]:
    """`data:` as tables of readings or as waveforms, each with the same channels, at least `fewest`."""
    recordings = read_data(settings, context)
    if not recordings:
        raise SettingError("data", "the list of files is empty")
    tables = [each for each in recordings if isinstance(each, Table)]
    waveforms = [each for each in recordings if isinstance(each, Waveforms)]
    if tables and waveforms:
        raise SettingError(
            "data", f"{tables[0].name} holds readings and {waveforms[0].name} waveforms: use one kind"
        )
    channels = [table_readings(table, settings)[0].channels for table in tables]
    channels += [with_chosen_channels(each, settings).channels for each in waveforms]
    for index, (recording, names) in enumerate(zip(recordings, channels, strict=True)):
        if names != channels[0]:
            raise SettingError(
                ("data", index), f"{recording.name} has other channels than {recordings[0].name}"
            )
    require_channels(channels[0], fewest)
    hashes = [digests([each]) for each in recordings]
    for index, recording in enumerate(recordings):
        if hashes[index] in hashes[:index]:
            raise SettingError(
                ("data", index), f"{recording.name} is in the list twice, or is a copy of another"
            )
    return tables or waveforms


def require_channels(channels: Sequence[str], fewest: int) -> None:
    inputs = [name for name in channels if not is_difference(name)]
    if len(set(inputs)) < max(fewest, len(inputs)):
        raise SettingError(
            "channels", f"this step needs {fewest} or more different channels, and has {', '.join(inputs)}"
        )


def require_below_nyquist(recording: Waveforms, frequency: float | None, key: KeyPath) -> None:
    if frequency is not None and frequency >= recording.rate / 2:
        nyquist = show(recording.rate / 2, "Hz")
        raise SettingError(
            key, f"{show(frequency, 'Hz')} is not below the Nyquist frequency of {recording.name}, {nyquist}"
        )


def digests(recordings: Sequence[Recording]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(origin.sha256 for each in recordings for origin in each.origins if origin.sha256)
    )


def response_of(
    readings: Sequence[ToneReading], levels: Sequence[float | None], recordings: Sequence[Recording]
) -> Response | None:
    """From one reading at each frequency; relative to the first channel where the levels are not known."""
    frequencies = [reading.frequency or 0.0 for reading in readings]
    if any(reading.problems for reading in readings) or len(set(frequencies)) < len(frequencies):
        return None
    first, order = readings[0], np.argsort(frequencies)
    rows, known = range(len(first.inputs)), all(levels)
    has_phase = all(reading.has_phase for reading in readings)

    amplitude, ratio, phase = (
        np.array([[estimate(readings[n].phasors, row) for n in order] for row in rows])
        for estimate in (Phasors.amplitude, Phasors.gain_ratio, Phasors.phase_difference)
    )
    u_ratio = ratio[..., 1] / ratio[..., 0]
    gains = amplitude[..., 0] / np.array(levels)[order] if known else ratio[..., 0]
    stimuli = [reading.stimulus[0] for reading in readings if reading.stimulus]
    return Response(
        channels=first.inputs,
        frequencies=np.array(frequencies)[order],
        values=gains * np.exp(1j * phase[..., 0] * has_phase),
        u_gain=amplitude[..., 1] / amplitude[..., 0] if known else u_ratio,
        u_phase=phase[..., 1],
        u_gain_ratio=u_ratio,
        u_phase_ratio=phase[..., 1],
        u_scale=max((each.u_scale for each in stimuli), default=0.0),
        scale_source=stimuli[0].source if len({each.source for each in stimuli}) == 1 else "",
        has_phase=has_phase,
        common_phase=False,
        relative_to=None if known else first.inputs[0],
        sources=digests(recordings),
    )
