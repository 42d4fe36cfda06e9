"""Numbers as people write them: 1,234.50, 1.234,5, $12, 45%, (300), 7 kg."""

import math
import re
import unicodedata
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qimpute.files.arrow import flags, map_distinct, replaced
from qimpute.files.spelling.survey import Shape

MINUS = "\N{MINUS SIGN}"
_MINUSES = f"-{MINUS}\N{EN DASH}"
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_APOSTROPHES = "'\N{RIGHT SINGLE QUOTATION MARK}"
_CURRENCY = r"[A-Z]{0,2}[$¢£¤¥₠-₿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|kr\.?|Rs\.?"
_UNIT = rf"[%‰]|{_CURRENCY}|°?[^\W\d_]{{1,8}}(?:/[^\W\d_]{{1,4}})?[²³]?|[°℃℉]"
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
WIDE_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MAX_EXACT_DIGITS = 18
# With so many digits, scaling a float is off by less than a hundredth of the last one.
_MAX_QUICK_DIGITS = 13


def _grammar(decimal: str) -> re.Pattern[str]:
    group = f"[{',' if decimal == '.' else '.'}{_SPACES}{_APOSTROPHES}]"
    # The second form of grouping is the Indian one: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?P<group>{group})(?:\d{{3}}(?P=group))*\d{{3}}"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    return re.compile(
        rf"(?P<open>\()?(?P<sign>[+{MINUS}\N{{EN DASH}}-])?(?P<prefix>(?:{_CURRENCY})\s*)?"
        rf"(?P<inner>[-{MINUS}(])?(?=[{decimal}]?\d)(?P<whole>{grouped}{lakhs}|\d*)"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?P<exponent>[eE][-+]?\d{{1,3}})?"
        rf"(?P<suffix>\s*(?:{_UNIT}))?(?P<close>[-)])?"
    )


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


@lru_cache(maxsize=2048)  # columns share most of their shapes
def match_number(text: str, decimal: str) -> re.Match[str] | None:
    match = _GRAMMARS[decimal].fullmatch(text.translate(WIDE_TO_ASCII))
    if match is None:
        return None
    signs = "".join(match[part] or "" for part in ("open", "sign", "inner", "close"))
    return match if signs in ("", "+", "()", *_MINUSES) else None


@lru_cache(maxsize=2048)
def _unit(match: re.Match[str]) -> str:
    unit = (match["prefix"] or "").strip() + (match["suffix"] or "").strip()
    return unicodedata.normalize("NFKC", unit)


def _is_negative(match: re.Match[str]) -> bool:
    return bool(match["inner"] or match["close"] or match["sign"] not in (None, "+"))


def _quantile(weighted: Iterable[tuple[int, int]], share: float) -> int:
    values, counts = zip(*sorted(weighted), strict=True)
    return values[bisect_left(list(accumulate(counts)), share * sum(counts))]


@dataclass
class NumberStyle:
    """How one column writes its numbers."""

    decimal: str = "."
    count: int = 0  # of the surveyed cells that this style reads
    reads_all: bool = False  # whether that is all of them
    whole: bool = False
    codes: bool = False  # zero-padded, or too long to be a quantity
    unit: str = ""
    prefix: str = ""
    suffix: str = ""
    group: str = ""
    negative: str = "-{prefix}{digits}{suffix}"
    exponent: str = ""
    min_decimals: int = 0
    decimals: int | None = None

    @classmethod
    def of(cls, shapes: Iterable[Shape], decimal: str) -> "NumberStyle":
        """The style of the shapes, commonest first, that are numbers with this decimal mark."""
        shapes = list(shapes)
        found = [(m, s.count) for s in shapes if (m := match_number(s.pattern, decimal))]
        if not found:
            return cls(decimal)
        units: Counter[str] = Counter()
        for match, count in found:
            units[_unit(match)] += count
        style = cls(decimal, unit=units.most_common(1)[0][0])
        found = [(match, count) for match, count in found if style._accepts(match)]
        infinite = sum(shape.count for shape in shapes if _INFINITY.fullmatch(shape.example))
        style.count = sum(count for _, count in found) + infinite
        style._learn(found)
        style.whole &= not infinite
        return style

    def _accepts(self, match: re.Match[str]) -> bool:
        # Among amounts a bare 5 is an amount, but among percentages 0.5 could mean 50%.
        return _unit(match) == self.unit or (not _unit(match) and self.unit != "%")

    def _learn(self, found: list[tuple[re.Match[str], int]]) -> None:
        matches = [match for match, _ in found]
        usual = next(match for match in matches if _unit(match) == self.unit)
        self.prefix, self.suffix = usual["prefix"] or "", usual["suffix"] or ""
        integers = [m for m in matches if m["fraction"] is None and not m["exponent"]]
        self.whole = len(integers) == len(matches)
        n_digits = (sum(map(str.isdigit, m["whole"])) for m in matches)
        is_long = self.whole and max(n_digits) > _MAX_EXACT_DIGITS
        self.codes = is_long or any(re.match(r"0\d", m["whole"]) for m in matches)
        if large := next((m for m in matches if len(m["whole"]) > 3), None):
            self.group = re.sub(r"\d", "", large["whole"])[:1]
        if negative := next(filter(_is_negative, matches), None):
            before = (negative["open"] or "") + (negative["sign"] or "")
            inner, close = negative["inner"] or "", negative["close"] or ""
            self.negative = f"{before}{{prefix}}{inner}{{digits}}{{suffix}}{close}"
        scientific = [(match, count) for match, count in found if match["exponent"]]
        if 2 * sum(count for _, count in scientific) > self.count:
            found, self.exponent = scientific, scientific[0][0]["exponent"][0]
        # Quantiles, so that one 0.30000000000000004 does not set the column's precision.
        places = [(len(match["fraction"] or ""), count) for match, count in found]
        self.min_decimals = _quantile(places, 0.05)
        self.decimals = _quantile([p for p in places if p[0]] or places, 0.9)
        if self.exponent and self.min_decimals < self.decimals:
            self.decimals = max(count for count, _ in places)

    @property
    def type(self) -> pa.DataType:
        return pa.int64() if self.whole else pa.float64()

    @property
    def plain(self) -> bool:
        """Whether any program would read these numbers."""
        return self.decimal == "." and not (self.unit or self.group) and self.negative[0] == "-"

    def read(self, cells: pa.Array) -> pa.Array:
        """The cells' values; null for what is not a number of this style."""
        if self.reads_all and self.plain:
            with suppress(pa.ArrowInvalid):  # the usual case, and several times as quick
                return cells.cast(self.type)
        pattern = rf"^-?\d+([{self.decimal}]\d+)?([eE][-+]?\d+)?$"
        simple = pc.match_substring_regex(cells, r"^-?\d{1,18}$" if self.whole else pattern)
        if self.unit == "%":
            simple = pc.and_(simple, False)
        easy = pc.if_else(simple, cells, None)
        easy = easy if self.decimal == "." else pc.replace_substring(easy, ",", ".")
        values = easy.cast(self.type)
        rest = np.flatnonzero(flags(pc.invert(simple)))
        if not len(rest):
            return values
        return replaced(values, rest, map_distinct(cells.take(rest), self._read_one, self.type))

    def _read_one(self, text: str) -> float | None:
        match = match_number(text, self.decimal)
        if match is None or not self._accepts(match):
            return float(text) if not self.whole and _INFINITY.fullmatch(text) else None
        digits = "-" * _is_negative(match) + (re.sub(r"\D", "", match["whole"]) or "0")
        if not self.whole:
            return float(f"{digits}.{match['fraction'] or 0}{match['exponent'] or ''}")
        exact = len(digits) <= _MAX_EXACT_DIGITS + 1 and abs(int(digits)) < 2**63
        return int(digits) if exact and not (match["fraction"] or match["exponent"]) else None

    def spell(self, value: float, low: float = -math.inf, high: float = math.inf) -> str:
        """Write a value at the column's precision, or finer if that would leave low..high."""
        digits = str(value) if isinstance(value, int) else self._rounded(value, low, high)
        mantissa, _, power = digits.lstrip("-").partition("e")
        whole, _, fraction = mantissa.partition(".")
        fraction = fraction.rstrip("0").ljust(self.min_decimals, "0")
        text = f"{int(whole):,}".replace(",", self.group)
        text += self.decimal + fraction if fraction else ""
        text += (self.exponent or "e") + power if power else ""
        layout = self.negative if float(digits) < 0 else "{prefix}{digits}{suffix}"
        return layout.format(prefix=self.prefix, digits=text, suffix=self.suffix)

    def spell_all(self, values: pa.Array, low: float, high: float) -> pa.Array:
        """As `spell` does, but the usual values all at once."""
        one_by_one = partial(self.spell, low=low, high=high)
        if not self.plain or self.exponent or self.negative != NumberStyle.negative:
            return map_distinct(values, one_by_one, pa.string())
        if pa.types.is_integer(values.type) and not self.min_decimals:
            return values.cast(pa.string())
        decimals = self.decimals
        if values.type != pa.float64() or decimals is None or decimals > _MAX_QUICK_DIGITS:
            return map_distinct(values, one_by_one, pa.string())
        with np.errstate(all="ignore"):
            scaled = values.to_numpy() * 10.0**decimals
            units = np.rint(scaled)
            # The product is itself rounded, so near a half it may round the wrong way.
            is_usual = (np.abs(scaled - units) < 0.49) & (np.abs(units) < 10.0**_MAX_QUICK_DIGITS)
            is_usual &= (low <= units / 10.0**decimals) & (units / 10.0**decimals <= high)
        texts = self._fixed(np.where(is_usual, units, 0).astype(np.int64), decimals)
        rest = np.flatnonzero(~is_usual)
        return replaced(texts, rest, map_distinct(values.take(rest), one_by_one, pa.string()))

    def _fixed(self, units: np.ndarray, decimals: int) -> pa.Array:
        """Spell `units / 10**decimals` in fixed notation."""
        whole, fraction = np.divmod(np.abs(units), 10**decimals)
        # A leading 1 keeps the fraction's zeros, and is then cut off.
        digits = pc.utf8_slice_codeunits(pa.array(fraction + 10**decimals).cast(pa.string()), 1)
        digits = pc.ascii_rpad(pc.ascii_rtrim(digits, "0"), self.min_decimals, "0")
        sign, point = pc.if_else(units < 0, "-", ""), pc.if_else(pc.equal(digits, ""), "", ".")
        wholes = pa.array(whole).cast(pa.string())
        return pc.binary_join_element_wise(sign, wholes, point, digits, "")

    def _rounded(self, value: float, low: float, high: float) -> str:
        fewest = self.decimals
        if fewest is None:  # no cell shows a precision, so give four significant digits
            fewest = max(0, 3 - math.floor(math.log10(abs(value) or 1)))
        for decimals in range(fewest, 18):
            digits = f"{value:.{decimals}{'e' if self.exponent else 'f'}}"
            if low <= float(digits) <= high or not low <= value <= high:
                # Past 15 digits, fixed notation would show the noise of binary fractions.
                return repr(value) if float(digits) == value and len(digits) > 16 else digits
        return repr(value)
