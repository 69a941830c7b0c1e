"""What the bench needs of any signal generator."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...models.arrays import Floats
from ...models.captures import Arbitrary, Signal, Sine
from ...models.errors import InstrumentError
from ...models.recordings import OVERLOAD
from ..link import Link
from .scpi import ScpiDriver

_LEVEL_STEP = 1e-4  # V: levels are set to this or to four digits, whichever is coarser
_FREQUENCY_STEP = 1e-6  # Hz
_SWITCH_WORDS = {"0": "OFF", "1": "ON"}


@dataclass(frozen=True)
class GeneratorLimits:
    """What every model of a family can do. Levels are peak volts into an open circuit."""

    min_level: float
    max_level: float
    max_frequency: float
    min_frequency: float = 1e-6
    outputs: int = 2
    points: tuple[int, int] | None = None  # fewest and most of an arbitrary waveform; None without upload
    max_point_rate: float = 0.0
    aligns_outputs: bool = True  # it can put its outputs in phase
    interpolates: bool = False  # it does not hold each point, or is not known to
    memory: int = 0  # the points to fill by repeating each
    fixed_length: bool = False  # every waveform must have just `memory` points
    min_point_rate: float = 0.0


class Generator(ScpiDriver, ABC):
    """A generator is always set for an open circuit, in Vpp; the bench allows for load and dividers itself.

    So the voltage at its terminals never exceeds the setting, whatever is plugged in.
    """

    limits: ClassVar[GeneratorLimits]
    uses_visa: ClassVar[bool] = True  # without it there is no link, only `address` and `bench_options`
    identities: ClassVar[str] = ""  # a regular expression that *IDN? must match
    one_output: ClassVar[str] = ""  # a regular expression for the *IDN? of the one-channel models

    def __init__(
        self, adapter: Any, name: str = "generator", outputs: int | None = None, **kwargs: Any
    ) -> None:
        self._outputs = outputs or self.limits.outputs
        self.address = ""
        self.bench_options: Mapping[str, Any] = {}
        super().__init__(adapter, name, **kwargs)

    def identify(self) -> str:
        """Connect, and say what it is. A generator without *IDN? overrides this."""
        return self.adapter.identify() if isinstance(self.adapter, Link) else type(self).__name__

    def raise_queued_errors(self) -> None:
        if self.uses_visa:
            super().raise_queued_errors()

    def close(self) -> None:
        """Let go of whatever `identify` took hold of. The bench closes a VISA link itself."""

    @property
    def outputs(self) -> int:
        identity = getattr(self.adapter, "identity", "")
        return 1 if self.one_output and re.search(self.one_output, identity) else self._outputs

    @abstractmethod
    def set_signal(self, output: int, signal: Signal) -> float:
        """With the output off: undo what the last user left, set the signal, and read it back.

        Returns the peak level that the generator reports, which it may have rounded.
        """

    @abstractmethod
    def switch(self, output: int, on: bool) -> None:
        """Send the command only, with no query: it must get through when replies do not."""

    @abstractmethod
    def is_on(self, output: int) -> bool: ...

    @abstractmethod
    def align_outputs(self) -> None:
        """Restart both outputs at the same phase."""

    def shutdown(self) -> None:
        """PyMeasure's own leaves the outputs on."""
        for output in range(1, self.outputs + 1):
            self.switch(output, False)
        super().shutdown()

    def require(self, output: int, signal: Signal) -> None:
        """The bench file may promise more than the model that answered has."""
        if output > self.outputs:
            cause = f"has no output {output}: give it `outputs: {self.outputs}` in the bench file"
            raise InstrumentError(f"{self.name} {cause}", worth_retrying=False)
        if self.limits.points is None and not isinstance(signal, Sine):
            raise InstrumentError(f"{self.name} cannot play an arbitrary waveform", worth_retrying=False)

    def state(self, reply: object) -> bool:
        """An output's state from a reply of 0, 1, OFF or ON."""
        word = _word(reply)
        if word not in ("OFF", "ON"):
            raise self.failure(f"the reply {word[:60]!r} is neither on nor off")
        return word == "ON"

    def ensure(self, output: int, *settings: str) -> None:
        """Make each 'HEADER WORD' hold, with the output's number for {ch}.

        Only a setting that differs is sent, since generators report a conflict for some that change nothing.
        """
        for setting in settings:
            header, _, wanted = setting.replace("{ch}", str(output)).partition(" ")
            if not _says(self.ask(f"{header}?"), wanted):
                self.write(f"{header} {wanted}")
                if not _says(reply := self.ask(f"{header}?"), wanted):
                    raise self.failure(f"it reads back as {str(reply)[:60]!r}, not {wanted}")

    def expect_open_circuit(self, load: object) -> None:
        if not (isinstance(load, float) and OVERLOAD <= load < 1e38):
            raise self.failure(f"the load reads back as {str(load)[:60]!r}, not as an open circuit")

    def expect_frequency(self, reply: object, wanted: float) -> None:
        self.expect("the frequency", reply, wanted, 1e-5 + _FREQUENCY_STEP / wanted)

    def expect_volts(self, what: str, reply: object, wanted: float) -> float:
        """Check a level or an offset, allowing for the generator's rounding."""
        return self.expect(what, reply, wanted, 1e-3 + (0.51 * _LEVEL_STEP / abs(wanted) if wanted else 0))

    def spread(self, signal: Arbitrary) -> tuple[Floats, float, float]:
        """The points stretched to reach both −1 and 1, and the Vpp and offset that undo the stretch.

        One maker's level is that of the points' own span, and another's that of ±1. Now the two agree.
        """
        low, high = float(signal.points.min()), float(signal.points.max())
        if not low < high:
            raise InstrumentError(f"{self.name} cannot play a constant waveform", worth_retrying=False)
        middle, span = (low + high) / 2, high - low
        offset = round(middle * signal.amplitude, 6) or 0.0
        return (signal.points - middle) * (2 / span), span * signal.amplitude, offset


def _word(reply: object) -> str:
    word = str(reply).strip().strip('"').upper()
    return _SWITCH_WORDS.get(word, word)


def _says(reply: object, wanted: str) -> bool:
    """A mnemonic may come back in its long form."""
    word, short = _word(reply), _word(wanted)
    return word == short or (short.isalpha() and word.isalpha() and word.startswith(short))
