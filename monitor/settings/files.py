"""`[files]`: what a file may not say for itself."""

import codecs
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from monitor.settings.section import Positive, Section

if TYPE_CHECKING:
    from acquisition.files.contents import FileOptions


class FileSettings(Section):
    sample_rate_hz: Positive | None = None
    units: dict[str, str] = Field(default_factory=dict)
    invalid_values: tuple[float | str, ...] = ()
    good_qualities: tuple[float | str, ...] = ()
    time_column: str | Literal[False] | None = None
    time_zone: str | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @field_validator("time_zone")
    @classmethod
    def _zone_exists(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (KeyError, OSError):
            raise ValueError(f"there is no time zone {name!r}: write it as in Europe/Prague") from None

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str) -> str:
        try:
            return codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"there is no encoding {name!r}: write it as in cp1250") from None

    def options(self, arrivals: Collection[str] = (), process: Collection[str] = ()) -> "FileOptions":
        from acquisition.files.contents import FileOptions

        numbers, words = [], []
        for each in self.invalid_values:
            try:
                numbers.append(float(each))
            except ValueError:
                words.append(str(each).strip().casefold())
        keys = dict(self)
        keys.update(invalid_values=tuple(numbers), invalid_words=tuple(words))
        return FileOptions(**keys, arrivals=arrivals, process=process)
