"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RawLayout:
    """A binary file without a description of its own."""

    type: str  # int8, uint8, int16, uint16, int24, int32, float32 or float64
    channels: int = 1
    byte_order: str = "little"
    header_bytes: int = 0
    interleaved: bool = True  # False where each channel is stored whole, one after another
    scale: float | None = None  # V for each count


@dataclass(frozen=True)
class ReadOptions:
    """A field has the meaning of the procedure's setting of that name. Numbers are in SI."""

    channels: tuple[str, ...] = ()
    channel_names: tuple[str, ...] = ()
    full_scale: float | None = None
    sample_rate: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    lines: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None  # comma, semicolon, tab, space or bar
    decimal: str | None = None  # point or comma
    worksheet: str | None = None
    dataset: str | None = None
    segment: int | None = None
    raw: RawLayout | None = None
    all_columns: bool = False  # refuse a file that lacks a header which `columns` names
