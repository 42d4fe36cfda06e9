"""Labels, of which `Male`, `male.` and ` MALE ` are one."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection

import pyarrow as pa
import pyarrow.compute as pc

from qimpute.files.arrow import map_distinct
from qimpute.files.spelling.numbers import WIDE_TO_ASCII


def _folded(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFC", text.translate(WIDE_TO_ASCII)).split())
    return (text[:-1] if text.endswith(".") and text[-2:-1].isalpha() else text).casefold()


class LabelStyle:
    """Reads each label as its commonest spelling, which is also how a fill is spelled.

    `levels` are the spellings of a model or of the user. Labels are read as those instead.
    """

    type = pa.string()

    def __init__(self, spellings: Counter[str], exact: bool, levels: Collection[str] = ()) -> None:
        words = set(map(_folded, levels or spellings))
        # Case is all that tells the genotypes AA, Aa and aa apart.
        genotypes = len(words) == 1 and len(min(words)) <= 2
        exact = exact or (len(words) < len(levels) if levels else genotypes)
        self._key: Callable[[str], str] = str.strip if exact else _folded
        lowered = {text.lower() for text in spellings}
        self.is_boolean = bool(spellings) and lowered <= {"true", "false"}
        self._usual: dict[str, str] = {}
        for spelling in sorted(spellings, key=lambda text: (-spellings[text], text)):
            self._usual.setdefault(self._key(spelling), spelling)
        names = self._usual | {self._key(level): level for level in levels}
        read_as = ((spelling, names[self._key(spelling)]) for spelling in spellings)
        self.renamed = {spelling: name for spelling, name in read_as if name != spelling}

    def read(self, cells: pa.Array) -> pa.Array:
        if not self.renamed:
            return cells
        found = pc.index_in(cells, value_set=pa.array(self.renamed.keys(), pa.string()))
        return pc.coalesce(pa.array(self.renamed.values(), pa.string()).take(found), cells)

    def spell_all(self, labels: pa.Array) -> pa.Array:
        return map_distinct(labels, lambda text: self._usual.get(self._key(text), text), self.type)
