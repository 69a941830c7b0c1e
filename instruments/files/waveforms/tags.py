"""Time tags: when a channel's first sample was taken."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = 9e9  # s: in the year 2255


@dataclass(frozen=True)
class Tag:
    nanoseconds: int | None  # since 1970; None for a time that could not be read, which `clock` then holds
    clock: str = "UTC"  # tags on different clocks cannot be compared
    grain: float = 1e-6  # s: how finely the format writes it

    @classmethod
    def at(cls, seconds: int, clock: str = "UTC") -> "Tag":
        return cls(seconds * 10**9, clock)

    @classmethod
    def written(cls, text: str) -> "Tag":
        """From ISO 8601, or from seconds since 1970."""
        try:
            if re.fullmatch(r"\d{9,10}(\.\d*)?", text):
                whole, _, decimals = text.partition(".")
                return cls(int(whole + decimals[:9].ljust(9, "0")))
            moment = datetime.fromisoformat(text.removesuffix("UTC").strip())
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        except (ValueError, OverflowError):
            return cls(None, text)
        finer = re.search(r"[.,]\d{6}(\d{1,3})", text)
        nanoseconds = since // timedelta(microseconds=1) * 1000 + (
            int(finer[1].ljust(3, "0")) if finer else 0
        )
        return cls(nanoseconds, "UTC" if moment.tzinfo or text.endswith("UTC") else "by the recorder's clock")

    def later(self, seconds: float) -> "Tag":
        if self.nanoseconds is None or not abs(seconds) < _LATEST:
            return self
        return replace(self, nanoseconds=self.nanoseconds + round(seconds * 1e9))

    def since(self, other: "Tag") -> float:
        """In seconds."""
        return ((self.nanoseconds or 0) - (other.nanoseconds or 0)) / 1e9

    def __str__(self) -> str:
        if self.nanoseconds is None:
            return self.clock
        if not abs(self.nanoseconds) < _LATEST * 1e9:
            return "a time that cannot be right"
        seconds, rest = divmod(self.nanoseconds, 10**9)
        decimals = f".{rest:09d}".rstrip("0").rstrip(".")
        return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}{decimals} {self.clock}"
