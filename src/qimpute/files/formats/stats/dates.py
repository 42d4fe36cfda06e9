"""Convert between dates and the numbers with a display format that these files store.

pyreadstat's own conversion stops at the year 9999, and wraps a time of over 24 hours.
"""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

_SECOND = 10**6  # all in microseconds
_DAY = 86_400 * _SECOND
_FIRST, _LAST = np.array(["0001-01-01", "10000-01-01"], "M8[us]").astype(np.int64)
_ROOM = 9e18  # what 64 bits hold, less an epoch


class Calendar(NamedTuple):
    """One program's epoch, and its formats as patterns, with the microseconds in their unit."""

    epoch: str
    time: tuple[str, int]
    timestamp: tuple[str, int]
    date: tuple[str, int]


SPSS = Calendar(
    "1582-10-14",
    time=(r"D?TIME[\d.]*", _SECOND),
    timestamp=(r"(DATETIME|YMDHMS)[\d.]*", _SECOND),
    date=(r"[AEJS]?DATE[\d.]*", _SECOND),
)
STATA = Calendar(
    "1960-01-01",
    time=(r"%-?tcHH:MM(:SS)?", 1000),
    timestamp=(r"%-?t[cC].*", 1000),
    date=(r"%-?t?d.*", _DAY),
)
SAS = Calendar(
    "1960-01-01",
    time=(r"(TIME(AMPM)?|HHMM|TOD|(IS|[EB])8601TM)[\d.]*", _SECOND),
    timestamp=(r"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|NLDATM|(IS|[EB])8601D[TN])[\d.]*", _SECOND),
    date=(
        r"((NL)?DATE|WEEKDAT[EX]|WORDDAT[EX]|MONYY|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?"
        r"|(IS|[EB])8601DA)[\d.]*",
        _DAY,
    ),
)


class Clock(NamedTuple):
    """How the numbers of one column stand for dates or times."""

    type: pa.DataType
    unit: int
    epoch: int  # in that unit, from 1970

    @classmethod
    def of(cls, calendar: Calendar, display: str, numbers: np.ndarray) -> "Clock | None":
        """The clock of a display format; None for plain numbers, or ones that no date can hold."""
        known = numbers[~np.isnan(numbers)]
        pattern, unit = calendar.time
        if re.fullmatch(pattern, display):
            in_a_day = ((known >= 0) & (known * unit < _DAY - 0.5)).all()
            return cls(pa.time64("us"), unit, 0) if in_a_day else None
        for pattern, unit in calendar.timestamp, calendar.date:
            if re.fullmatch(pattern, display) and (np.abs(known) < _ROOM / unit).all():
                is_date = pattern == calendar.date[0] and not (known % (_DAY // unit)).any()
                epoch = int(np.datetime64(calendar.epoch, "us").astype(np.int64)) // unit
                return cls(pa.date32() if is_date else pa.timestamp("us"), unit, epoch)
        return None

    def read(self, numbers: np.ndarray) -> tuple[pa.Array, np.ndarray]:
        """The dates, and which of them lie outside the years 1 to 9999."""
        gaps = np.isnan(numbers)
        whole, fraction = np.divmod(np.where(gaps, -self.epoch, numbers), 1)
        ticks = (whole.astype(np.int64) + self.epoch) * self.unit
        ticks += np.rint(fraction * self.unit).astype(np.int64)
        stored = (ticks // _DAY).astype(np.int32) if self.type == pa.date32() else ticks
        return pa.array(stored, mask=gaps).cast(self.type), (ticks < _FIRST) | (ticks >= _LAST)

    def numbers(self, dates: pa.Array) -> np.ndarray:
        precise = dates if self.type == pa.time64("us") else dates.cast(pa.timestamp("us"))
        whole, rest = np.divmod(precise.cast(pa.int64()).to_numpy(), self.unit)
        return whole - self.epoch + rest / self.unit
