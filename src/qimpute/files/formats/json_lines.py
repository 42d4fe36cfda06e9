"""JSON Lines, and a JSON array of objects. A fill replaces one value's text and nothing else."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.arrow import python_rows
from qimpute.files.formats.encoding import Encoding, TextSource
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Editor

_BETWEEN_RECORDS = re.compile(r"(?:[\s,\[\]\x1e]+|(?://|#|```)[^\r\n]*)*+")
_BARE_VALUE = r"true|false|-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?"
_BETWEEN_TOKENS = re.compile(r"[\s,:]*")
# Many writers leave out a key whose value is null, so only a key this rare is an optional extra.
_RARE_SHARE = 0.2


class _Number(str):
    """A JSON number, as it is spelled."""


_DECODER = json.JSONDecoder(
    parse_float=_Number, parse_int=_Number, parse_constant=_Number, strict=False
)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode("utf-8", "replace").decode()
    return "" if value is None else json.dumps(_plain(value), ensure_ascii=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return json.loads(value) if isinstance(value, _Number) else value


def _skip(pattern: re.Pattern[str], text: str, position: int) -> int:
    match = pattern.match(text, position)
    return match.end() if match else position


class JsonSource(TextSource):
    row_word = "record"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, Encoding.of(path, options.encoding))
        self._text = self._read_text()
        self._starts: list[int] = []
        records = list(self._records())
        self._keys = list({key: None for record in records for key in record})
        if not self._keys:
            raise QimputeError("It holds no record.")
        self.set_names([_cell(key) for key in self._keys])
        self._check_size(len(records))

        cells, n_nested = [], 0
        for j, key in enumerate(self._keys):
            values = [record.get(key) for record in records]
            types = [type(value) for value in values if value is not None]
            if dict in types or list in types:
                self.kinds[self.names[j]] = "ignore"
                n_nested += 1
            elif 2 * types.count(str) < max(1, len(types)):
                self.native.add(j)
            n_present = sum(key in record for record in records)
            if n_present <= max(_RARE_SHARE * len(records), len(records) > 2):
                self.rare_keys.add(j)
            cells.append(pa.array(map(_cell, values), pa.string()))
        if len(records) == 1 and n_nested:
            raise QimputeError("It is one nested object. Save the table with an object per row.")
        self._batch = Batch(cells, 1 + np.arange(len(records)))

    def _records(self) -> Iterator[dict[str, Any]]:
        text, position = self._text, 0
        while (position := _skip(_BETWEEN_RECORDS, text, position)) < len(text):
            self._starts.append(position)
            try:
                if text[position] != "{":
                    raise json.JSONDecodeError("Expecting an object", text, position)
                record, position = _DECODER.raw_decode(text, position)
            except json.JSONDecodeError as error:
                raise QimputeError(
                    f"Line {error.lineno} is not a JSON record: {error.msg} at character "
                    f"{error.colno}. Mend that line, or remove it."
                ) from error
            except RecursionError:
                raise QimputeError(f"Record {len(self._starts)} is nested too deeply.") from None
            yield record

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        edit = editor(self._batch)
        escape = self._text.isascii()
        changes: dict[int, dict[str, str]] = defaultdict(dict)

        def value(cell: str, like: int | None) -> str:
            bare = (like is None or like in self.native) and re.fullmatch(_BARE_VALUE, cell)
            return cell if bare else json.dumps(cell, ensure_ascii=escape)

        for row, j, cell in edit.filled_cells():
            changes[row][self._keys[j]] = value(cell, j)
        for name, mark in zip(new_names, edit.marks, strict=False):
            for row, filled in enumerate(mark.tolist()):
                changes[row][name] = json.dumps(filled)
        for name, added in zip(new_names[len(edit.marks) :], edit.details, strict=True):
            for row, cell in enumerate(added.texts(len(self._batch.row_numbers), "").to_pylist()):
                changes[row][name] = value(cell, added.like) if cell else "null"

        pieces, done = [], 0
        for row in sorted(changes):
            for start, end, text in self._spans(self._starts[row], changes[row], escape):
                pieces += [self._text[done:start], text]
                done = end
        self._write_text(path, [*pieces, self._text[done:]])

    def _spans(self, start: int, new: dict[str, str], escape: bool) -> list[tuple[int, int, str]]:
        """Where one record's new values go: over the old ones, or else at its end."""
        text, end, spans = self._text, start + 1, {}
        space = ""
        while text[position := _skip(_BETWEEN_TOKENS, text, end)] != "}":
            key, position = _DECODER.raw_decode(text, position)
            position = _skip(_BETWEEN_TOKENS, text, position)
            space = " " if text[position - 1] == " " else ""
            end = _DECODER.raw_decode(text, position)[1]
            spans[key] = (position, end)
        added = "".join(
            f",{space}{json.dumps(key, ensure_ascii=escape)}:{space}{value}"
            for key, value in new.items()
            if key not in spans
        )
        changed = sorted((*spans[key], value) for key, value in new.items() if key in spans)
        return [*changed, (end, end, added if spans else added[1:])]


def write_json_lines(path: Path, tables: Iterable[pa.Table], array: bool = False) -> None:
    def encoded(names: list[str], row: Sequence[Any]) -> str:
        values = (None if isinstance(it, float) and math.isnan(it) else it for it in row)
        return json.dumps(dict(zip(names, values, strict=True)), ensure_ascii=False, default=str)

    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("[" if array else "")
        records = (encoded(it.column_names, row) for it in tables for row in python_rows(it))
        for index, record in enumerate(records):
            file.write(f"{',' if index else ''}\n{record}" if array else f"{record}\n")
        file.write("\n]\n" if array else "")
