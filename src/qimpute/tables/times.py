"""Dates, times of day and durations as whole nanoseconds, and as text that reads back exactly."""

import datetime
import re
from decimal import Decimal
from typing import Any

import numpy as np

NANOSECONDS = {"D": 86_400 * 10**9, "s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_EPOCH = datetime.datetime(1970, 1, 1)
_ISO_DATE = re.compile(r"\d{4}-\d\d")
_BELOW_MICROSECONDS = re.compile(r":\d\d\.\d{6}(\d{1,3})")


def time_family(value: Any) -> str | None:
    if isinstance(value, datetime.date | np.datetime64):
        return "datetime"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "duration"
    return "time" if isinstance(value, datetime.time) else None


def nanoseconds(value: Any, family: str) -> int:
    """Count from 1970 in UTC, from midnight, or a duration. Raises ValueError or TypeError."""
    if isinstance(value, str):
        return _parsed(value.strip(), family)
    if hasattr(value, "start_time"):  # A pandas Period.
        value = value.start_time
    if time_family(value) != family:
        raise TypeError(f"{value!r} is not a {family}")
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            raise ValueError("NaT is no time")
        unit = "ns" if np.datetime_data(value.dtype)[0] == "ns" else "us"
        return int(value.astype(f"{value.dtype.kind}8[{unit}]").astype(int)) * NANOSECONDS[unit]
    # Only pandas' subclasses have these.
    finer = getattr(value, "nanosecond", 0) + getattr(value, "nanoseconds", 0)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EPOCH, value.replace(tzinfo=None))
    if isinstance(value, datetime.date):
        if not isinstance(value, datetime.datetime):
            value = datetime.datetime.combine(value, datetime.time())
        value -= _EPOCH.replace(tzinfo=datetime.UTC) if value.tzinfo else _EPOCH
    seconds = value.days * 86_400 + value.seconds
    return int(seconds * 10**9 + value.microseconds * 1000 + finer)


def _parsed(text: str, family: str) -> int:
    if family == "duration":
        if not re.fullmatch(r"-?\d+(\.\d+)? s", text):
            raise ValueError(f"{text!r} is not a number of seconds")
        return int(Decimal(text[:-2]).scaleb(9))
    finer = int(found[1].ljust(3, "0")) if (found := _BELOW_MICROSECONDS.search(text)) else 0
    if family == "time":
        return nanoseconds(datetime.time.fromisoformat(text), family) + finer
    if not _ISO_DATE.match(text):
        raise ValueError(f"{text!r} is not an ISO date")
    moment = datetime.datetime.fromisoformat(f"{text}-01" if len(text) == 7 else text)
    return nanoseconds(moment, family) + finer


def time_text(count: int, family: str) -> str:
    """ISO 8601 in UTC, or seconds for a duration; the same whatever the column's unit."""
    if family == "duration":
        return f"{Decimal(count).scaleb(-9).normalize():f} s"
    seconds, fraction = divmod(count, 10**9)
    text = str(np.datetime64(seconds, "s")) + f".{fraction:09d}".rstrip("0").rstrip(".")
    return text.partition("T")[2] if family == "time" else text.removesuffix("T00:00:00")
