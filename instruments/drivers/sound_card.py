"""A sound card's outputs as a generator, and its inputs as a digitiser, through PortAudio."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models.arrays import Floats
from ...models.captures import Signal, Sine
from ...models.errors import InstrumentError
from ...models.recordings import Waveforms
from .generator import Generator, GeneratorLimits
from .receiver import Acquisition, Receiver

USUAL_RATE = 48_000.0
_HEADROOM = 0.6  # of full scale: a band-limited sequence overshoots its levels by up to a half
_FLAT_TO, _NONE_FROM = 0.42, 0.48  # of the sample rate
_LATENCY = 0.2  # s of buffer, which rides out the pauses of a busy computer
_LEAD_IN = 0.2  # s that are dropped from the start of a record
_FINER = 32  # points of the table for each cycle of the highest harmonic
_LONGEST_TABLE = 1 << 24
_DITHER = 2.0**-15  # a step of the coarsest converter


@contextlib.contextmanager
def _audio(name: str) -> Iterator[Any]:
    """The library, whose failures become those of the instrument `name`."""
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        cure = 'in the rxcal folder, pip install ".[sound]"; Linux also needs libportaudio2'
        raise InstrumentError(
            f"{name}: no sound card can be used ({error}): {cure}", worth_retrying=False
        ) from None
    try:
        yield sounddevice
    except (sounddevice.PortAudioError, ValueError) as error:
        raise InstrumentError(f"{name}: {' '.join(str(error).split())}") from None


def _identify(name: str, address: str, kind: str) -> str:
    with _audio(name) as audio:
        device = audio.query_devices(address or None, kind)
        return f"{device['name']} ({audio.query_hostapis(device['hostapi'])['name']})".replace(",", " ")


@dataclass
class _Voice:
    """One period in a table, from which any sample is interpolated."""

    table: Floats  # in full scales, with its first point again at the end
    step: float  # periods for each sample
    on: bool = False

    @classmethod
    def of(cls, signal: Signal, rate: float, full_scale: float) -> "_Voice":
        if isinstance(signal, Sine):
            frequency, lines = signal.frequency, np.array([0, -0.5j])
        else:  # the harmonics of the staircase, as far as they can be played
            count = len(signal.points)
            frequency = signal.rate / count
            order = np.arange(min(int(_NONE_FROM * rate / frequency), _LONGEST_TABLE) + 1)
            fade = np.clip((_NONE_FROM - order * frequency / rate) / (_NONE_FROM - _FLAT_TO), 0, 1)
            held = (
                np.sinc(order / count) * np.exp(-1j * np.pi * order / count) * np.sin(np.pi / 2 * fade) ** 2
            )
            lines = np.fft.fft(signal.points)[order % count] / count * held
        length = max(1 << 16, 1 << (_FINER * len(lines)).bit_length())
        if length > _LONGEST_TABLE:
            raise ValueError(f"a waveform of {1 / frequency:.3g} s is too long to play")
        lines = lines / np.sinc(np.arange(len(lines)) / length) ** 2  # what interpolating takes off
        table = np.fft.irfft(lines, length) * (length * signal.amplitude / full_scale)
        if np.abs(table).max() > 0.99:
            raise ValueError("the waveform's overshoot would clip: lower its amplitude")
        return cls(np.r_[table, table[0]], frequency / rate)

    def samples(self, first: int, count: int) -> Floats:
        places = (first + np.arange(count)) * self.step % 1 * (len(self.table) - 1)
        below = places.astype(np.int64)
        return np.asarray(self.table[below] + (places - below) * (self.table[below + 1] - self.table[below]))


class SoundCardOutput(Generator):
    """Outputs 1 and 2 are left and right. They fall silent with the process, however it ends."""

    uses_visa = False
    full_scale, rate = 1.0, USUAL_RATE

    @classmethod
    def with_range(cls, full_scale: float, rate: float) -> type["SoundCardOutput"]:
        """The bench learns what a generator can do from its class."""
        levels = 1e-3 * full_scale, _HEADROOM * full_scale
        limits = GeneratorLimits(*levels, _FLAT_TO * rate, points=(2, 1 << 20), max_point_rate=math.inf)
        return type(cls.__name__, (cls,), {"limits": limits, "full_scale": full_scale, "rate": rate})

    def __init__(self, *arguments: Any, **keys: Any) -> None:
        super().__init__(*arguments, **keys)
        self._voices: dict[int, _Voice] = {}
        self._stream: Any = None
        self._played, self._dropped = 0, False
        self._random = np.random.default_rng()

    def identify(self) -> str:
        return _identify(self.name, self.address, "output")

    def set_signal(self, output: int, signal: Signal) -> float:
        self.require(output, signal)
        try:
            self._voices[output] = _Voice.of(signal, self.rate, self.full_scale)
        except ValueError as error:
            raise InstrumentError(f"{self.name}: {error}", worth_retrying=False) from None
        return signal.amplitude

    def switch(self, output: int, on: bool) -> None:
        if output in self._voices:
            self._voices[output].on = on
        if not any(voice.on for voice in self._voices.values()):
            self.close()
        elif on:
            with _audio(self.name) as audio:
                if self._stream is None:
                    self._played = 0
                    self._stream = audio.OutputStream(
                        self.rate,
                        device=self.address or None,
                        channels=self.outputs,
                        dtype="float32",
                        latency=_LATENCY,
                        callback=self._fill,
                    )
                    self._stream.start()
                time.sleep(self._stream.latency + _LATENCY)  # until the signal has come out
            self._dropped = False

    def _fill(self, samples: Any, count: int, _: object, status: Any) -> None:
        self._dropped |= bool(status.output_underflow)
        samples[:] = self._random.triangular(-_DITHER, 0, _DITHER, samples.shape)
        for output, voice in list(self._voices.items()):
            if voice.on:
                samples[:, output - 1] += voice.samples(self._played, count)
        self._played += count

    def is_on(self, output: int) -> bool:
        playing = output in self._voices and self._voices[output].on and self._stream is not None
        if playing and self._dropped:
            raise self.failure("it ran out of samples, so its signal had a gap")
        return bool(playing and self._stream.active)

    def align_outputs(self) -> None:
        """Both count from the same sample."""

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()


class SoundCardInput(Receiver):
    """Options: in `inputs`, the input's number for each channel. ±1 stands for the bench's `full_scale`."""

    is_the_unit = False

    def identify(self) -> str:
        return _identify(self.setup.name, self.setup.address, "input")

    def record(self, acquisition: Acquisition) -> Waveforms:
        inputs, rate = self.setup.options["inputs"], acquisition.sample_rate
        lead_in, blocks, taken, lost = round(_LEAD_IN * rate), [], 0, False

        def take(samples: Any, count: int, _: object, status: Any) -> None:
            nonlocal taken, lost
            blocks.append(samples.copy())
            lost |= lead_in <= taken < lead_in + acquisition.points and bool(status)
            taken += count

        deadline = time.monotonic() + 5 + 1.5 * acquisition.duration
        with (
            _audio(self.setup.name) as audio,
            audio.InputStream(
                rate,
                device=self.setup.address or None,
                channels=max(inputs),
                dtype="float32",
                latency=_LATENCY,
                callback=take,
            ) as stream,
        ):
            rate = float(stream.samplerate)
            while taken < lead_in + acquisition.points and stream.active and time.monotonic() < deadline:
                time.sleep(0.02)
        if lost or taken < lead_in + acquisition.points:
            raise InstrumentError(
                f"{self.setup.name}: it lost samples, or stopped before the record was whole"
            )
        samples = np.concatenate(blocks)[lead_in : lead_in + acquisition.points, np.array(inputs) - 1]
        return Waveforms(
            samples=np.ascontiguousarray(samples.T, np.float64) * acquisition.full_scale,
            rate=rate,
            channels=self.setup.channels,
            full_scale=acquisition.full_scale,
        )
