"""Dates and times as people write them: 2024-01-31, 31.01.2024, Jan 31, 2024 5:30 PM."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache

import pyarrow as pa

from qimpute.files.arrow import map_distinct
from qimpute.files.spelling.survey import Shape

# Not calendar.month_name, which follows the locale.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_MONTH_NUMBERS = {
    name[:length].lower(): number
    for number, name in enumerate(_MONTHS, 1)
    for length in (3, 4 if name == "September" else 3, None)
}
_NAME = f"(?P<name>{'|'.join(_MONTH_NUMBERS)})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r"(?:\s?(?P<half>[AP]M))?"
)
_ZONE = r"(?:\s?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?))?"
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    # Not 1.2.10, which is a version number.
    rf"(?!(?:\d\.\d\d?|\d\d\.\d)\.\d\d$)(?P<a>\d\d?)[-/.](?P<b>\d\d?)[-/.]{_YEAR}",
    rf"(?P<day>\d\d?)\.?[-/ ]?{_NAME}[-/ .,]{{0,2}}{_YEAR}",
    rf"{_NAME}\.?[- ](?P<day>\d\d?)(?:, ?|[- ]){_YEAR}",
)
_LAYOUTS = [
    re.compile(layout, re.IGNORECASE | re.ASCII)
    for layout in (*(rf"{day}(?:(?:T|,? +){_TIME}{_ZONE})?" for day in _DAYS), _TIME)
]
_ISO_DATE = next(_LAYOUTS[0].finditer("2000-01-01"))
_CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969


@lru_cache(maxsize=2048)  # columns share most of their shapes
def match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (layout.fullmatch(text) for layout in _LAYOUTS)), None)


def _fields(match: re.Match[str]) -> dict[str, str]:
    return {name: text for name, text in match.groupdict().items() if text}


def _zone(text: str | None) -> timezone:
    if not text or text[0] not in "+-":
        return UTC
    digits = text[1:].replace(":", "")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timezone(-offset if text[0] == "-" else offset)


class DateStyle:
    """How one column writes its dates or times. A fill copies the layout of a typical cell."""

    def __init__(self, shapes: Iterable[Shape]) -> None:
        found = [(m, s.count) for s in shapes if (m := match_date(s.example))]
        dated = [(match, count) for match, count in found if "year" in _fields(match)]
        found = dated or found
        self.count = sum(count for _, count in found)
        self.day_first = False
        self.clock_only = bool(found) and not dated
        fields = [_fields(match) for match, _ in found]
        # A cell like 01/02/2024, if there is one.
        self.needs_order = next((match[0] for match, _ in found if "a" in _fields(match)), None)
        timed = [match for match, _ in found if "hour" in _fields(match)]
        self._typical = (timed or [match for match, _ in found] or [_ISO_DATE])[0]
        self._unpadded = {name for f in fields for name, text in f.items() if len(text) == 1}
        has_zeros = any(f.get(name, "").startswith("0") for f in fields for name in "ab")
        if self._unpadded & {"a", "b"} and not has_zeros:
            self._unpadded |= {"a", "b"}
        self._full_names = any(len(f.get("name", "")) > 4 for f in fields)
        self._zoned = any("zone" in f for f in fields)
        self._iso = all(re.match(r"\d{4}-\d\d-\d\d", match[0]) for match, _ in found)
        if self.clock_only:
            self.type = pa.time64("us")
        else:
            self.type = pa.timestamp("us", "UTC" if self._zoned else None) if timed else pa.date32()

    def read(self, cells: pa.Array) -> pa.Array:
        """The cells' values; null for what is not a date."""
        if self._iso:
            with suppress(pa.ArrowInvalid):
                return cells.cast(self.type)
        return map_distinct(cells, self._read_one, self.type)

    def _read_one(self, text: str) -> date | time | None:
        match = match_date(text)
        if match is None or ("year" in (f := _fields(match))) == self.clock_only:
            return None
        if "a" in f:
            f["day"], f["month"] = (f["a"], f["b"]) if self.day_first else (f["b"], f["a"])
        year, day, hour = int(f.get("year", 2000)), int(f.get("day", 1)), int(f.get("hour", 0))
        if len(f.get("year", "")) == 2:
            year += 2000 if year < _CENTURY_PIVOT else 1900
        if "half" in f:
            hour = hour % 12 + 12 * (f["half"].upper() == "PM")
        try:
            month = _MONTH_NUMBERS[f["name"].lower()] if "name" in f else int(f.get("month", 1))
            minute, second = int(f.get("minute", 0)), int(f.get("second", 0))
            microsecond = int(f.get("fraction", "")[:6].ljust(6, "0"))
            zone = _zone(f.get("zone")) if self._zoned else None
            moment = datetime(year, month, day, hour, minute, second, microsecond, zone)
        except ValueError:
            return None
        if self.clock_only:
            return moment.time()
        return moment.date() if self.type == pa.date32() else moment

    def spell(self, value: date | time) -> str:
        typical = _fields(self._typical)
        if isinstance(value, time):
            moment = datetime.combine(date.min, value)
        else:
            moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        if self._zoned:
            moment = moment.astimezone(_zone(typical.get("zone")))
        a, b = (moment.day, moment.month) if self.day_first else (moment.month, moment.day)
        hour = (moment.hour % 12 or 12) if "half" in typical else moment.hour
        numbers = {"a": a, "b": b, "day": moment.day, "month": moment.month, "hour": hour}
        numbers |= {"minute": moment.minute, "second": moment.second}
        new = {name: f"{n:0{1 if name in self._unpadded else 2}}" for name, n in numbers.items()}
        new["year"] = f"{moment.year:04}"[-len(typical.get("year", "")) :]
        new["fraction"] = f"{moment.microsecond:06}000"[: len(typical.get("fraction", ""))]
        new["name"] = _MONTHS[moment.month - 1][: None if self._full_names else 3]
        new["half"] = "PM" if moment.hour >= 12 else "AM"

        text = self._typical[0]
        for name in sorted(typical.keys() & new.keys(), key=self._typical.start, reverse=True):
            old = typical[name]
            word = new[name].upper() if old.isupper() else new[name]
            start, end = self._typical.span(name)
            text = text[:start] + (word.lower() if old.islower() else word) + text[end:]
        return text
