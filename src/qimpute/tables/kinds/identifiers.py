"""Telling identifiers and free text from labels. docs/tables.md states these rules."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices

_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid)$|^id[\W_]|[\W_]key$)|[a-z]I[Dd]$")
_ROW_NAME = re.compile(r"(?i)row_?(names?|id|number)|index|key|unnamed: \d+|__index_level_\d+__")
_PERSONAL_NAME = re.compile(r"(?i)(^|[\W_])(name|e-?mail|phone|url|address)$")
_NEARLY_ALL = 0.9
# In fewer rows than these, a label with many levels may well never, or hardly ever, repeat.
_ROWS_WITHOUT_REPEATS = 25
_ROWS_WITH_FEW_REPEATS = 50
# A label that is longer on average, in words or in characters, is a sentence.
_SENTENCE_WORDS, _SENTENCE_LENGTH = 5, 60
_LEVELS_READ = 1000


def names_a_key(name: str) -> bool:
    """Whether a name is like `store_id`, whose numbers stand for things and measure nothing."""
    return bool(_ID_NAME.search(name))


def are_serial_numbers(name: str, numbers: NDArray[Any]) -> bool:
    """Whether whole numbers identify rows. The name must say so: prices seldom repeat either."""
    if len(numbers) < 3 or not (names_a_key(name) or _ROW_NAME.fullmatch(name)):
        return False
    return len(np.unique(numbers)) > _NEARLY_ALL * len(numbers)


def why_not_labels(name: str, levels: list[Any], counts: Indices) -> str | None:
    """The reason, if levels that occur `counts` times are free text or identifiers."""
    present = np.flatnonzero(counts)
    n_levels, n_cells = len(present), int(counts.sum())
    if n_levels < 3 or np.count_nonzero(counts == 1) <= 0.8 * n_levels:
        return None
    hardly_repeats = n_levels > _NEARLY_ALL * n_cells
    texts = [str(levels[code]) for code in present[:: n_levels // _LEVELS_READ + 1]]
    n_words = np.mean([len(text.split()) for text in texts])
    is_long = n_words >= _SENTENCE_WORDS or np.mean(list(map(len, texts))) >= _SENTENCE_LENGTH
    # Comments stay free text when most rows say "none".
    if is_long and n_levels >= (8 if hardly_repeats else 20):
        return "is free text"
    is_named = names_a_key(name) or _ROW_NAME.fullmatch(name) or _PERSONAL_NAME.search(name)
    enough_rows = _ROWS_WITHOUT_REPEATS if n_levels == n_cells else _ROWS_WITH_FEW_REPEATS
    if hardly_repeats and (is_named or n_cells >= enough_rows):
        return "is an identifier (nearly every value is different)"
    return None
