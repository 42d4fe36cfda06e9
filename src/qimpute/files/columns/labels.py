"""Labels, of which `Male`, `male.` and ` MALE ` are one."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from qimpute.files.columns.numbers import WIDE_TO_ASCII
from qimpute.files.source import map_distinct


class LabelStyle:
    """Reads each label as its commonest spelling, which is also how a fill is spelled."""

    type = pa.string()

    def __init__(self, spellings: Counter[str], exact: bool) -> None:
        # Case is all that tells the genotypes AA, Aa and aa apart.
        one_word = len({spelling.casefold() for spelling in spellings}) == 1
        self._exact = exact or one_word
        self._usual: dict[str, str] = {}
        for spelling in sorted(spellings, key=lambda text: (-spellings[text], text)):
            self._usual.setdefault(self._key(spelling), spelling)
        self._spellings = list(spellings)
        self.adopt(())
        self.merged = dict(self._renamed)

    def adopt(self, levels: Iterable[str]) -> None:
        """Read labels as a model or the user spells them. Fills keep the file's spelling."""
        levels = set(levels)
        names = self._usual | {self._key(level): level for level in sorted(levels)}
        self._renamed = {
            spelling: name
            for spelling in self._spellings
            if spelling not in levels and (name := names[self._key(spelling)]) != spelling
        }

    def _key(self, text: str) -> str:
        if self._exact:
            return text
        text = " ".join(unicodedata.normalize("NFC", text.translate(WIDE_TO_ASCII)).split())
        if text.endswith(".") and text[-2:-1].isalpha():
            text = text[:-1]
        return text.casefold()

    def read(self, cells: pa.Array) -> pa.Array:
        if not self._renamed:
            return cells
        found = pc.index_in(cells, value_set=pa.array(self._renamed.keys(), pa.string()))
        return pc.coalesce(pa.array(self._renamed.values(), pa.string()).take(found), cells)

    def spell_all(self, labels: pa.Array) -> pa.Array:
        return map_distinct(labels, lambda text: self._usual.get(self._key(text), text), self.type)
