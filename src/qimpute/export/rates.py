"""A rule on a whole register, in the units of the number that the register holds."""

import math

from qimpute.circuit.words import Rate
from qimpute.export.columns import Json
from qimpute.messages import printable
from qimpute.tables.kinds.scales import Scale
from qimpute.tables.times import NANOSECONDS, time_text

_TIME_UNITS = {"day": NANOSECONDS["D"], "hour": 3600e9, "minute": 60e9, "second": 1e9}


def rate_in_units(name: str, column: Json) -> Rate:
    """Such as "1,000 of [mass] above 2700". `column` is the number as an export describes it."""
    low, high, top = float(column["low"]), float(column["high"]), 2 ** column["digits"] - 1
    subject = f"[{printable(name)}] {_from_low(column)}"
    if "scale" in column:
        scale = Scale(**column["scale"])
        span = float(scale.apply(high) - scale.apply(low))
        return Rate(f"log step of {subject}", top * math.log(2) / span)
    # Halving first keeps the widest ranges finite.
    half_range, unit, size = high / 2 - low / 2, "", 1.0
    if column["unit"]:
        fitting = (item for item in _TIME_UNITS.items() if item[1] <= half_range)
        unit, size = next(fitting, ("second", 1e9))
    count = 10.0 ** math.floor(math.log10(half_range / size))
    amount = f"{count:,.12g}" + (f" {unit}{'s' * (count != 1)}" if unit else "")
    return Rate(f"{amount} of {subject}", top * (count * size / half_range) / 2)


def _from_low(column: Json) -> str:
    low, unit = column["low"], column["unit"]
    if not unit:
        # To a ten-millionth of the stretch over which the scale is straight.
        half_stretch = min(
            column["high"] / 2 - low / 2, column.get("scale", {}).get("unit", math.inf)
        )
        return f"above {round(low, 7 - math.floor(math.log10(half_stretch)))!r}".removesuffix(".0")
    if "since" not in unit:
        return f"above {low / 1e9:,.12g} seconds"
    return f"after {time_text(int(low), 'time' if 'midnight' in unit else 'datetime')}"
