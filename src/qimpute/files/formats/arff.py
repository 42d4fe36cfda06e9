"""ARFF, Weka's format. A fill replaces one `?` and nothing else."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from qimpute.errors import QimputeError
from qimpute.files.formats.encoding import Encoding, TextSource, mended, split_lines
from qimpute.files.options import ReadOptions
from qimpute.files.source import Batch, Editor

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
# Weka parts values at any space or comma, but other writers leave spaces in unquoted labels.
_VALUE = re.compile(rf"{_QUOTED}|%.*|[{{}}]|[^\s,{{}}]+")
_VALUE_WITH_SPACES = re.compile(rf"{_QUOTED}|%.*|[{{}}]|[^\s,{{}}](?:[^,{{}}]*[^\s,{{}}])?")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}
_Span = tuple[int, int]


def _unquoted(token: str) -> str:
    if not token.isascii():
        token = mended(token.encode("utf-8", "surrogateescape"))
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])


def _quoted(text: str) -> str:
    if re.fullmatch(r"""[^\s,'"{}%\\?]+""", text):
        return text
    text = re.sub(r"['\\%]", r"\\\g<0>", text)
    for letter, character in _ESCAPES.items():
        text = text.replace(character, f"\\{letter}")
    return f"'{text}'"


def _tokens(line: str, pattern: re.Pattern[str] = _VALUE) -> list[re.Match[str]]:
    return [token for token in pattern.finditer(line) if token[0][0] != "%"]


class ArffSource(TextSource):
    markers = frozenset("?")
    has_exact_labels = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, Encoding.of(path, options.encoding))
        self._lines = split_lines(self._read_text())
        self._read_header()
        below = enumerate(self._lines[self._data_line + 1 :], self._data_line + 1)
        numbers = [i for i, line in below if line.strip("\x1a \t\r\n")[:1] not in ("", "%")]
        self._check_size(len(numbers))
        rows = []
        for i in numbers:
            line, row = self._lines[i], list(self._defaults)
            for j, (start, end) in self._spans(i)[0].items():
                row[j] = line[start:end]
            rows.append(row)
        cells: list[pa.Array] = []
        self._batch = Batch(cells, np.array(numbers, np.int64) + 1)
        for j in range(len(self.names)):
            cells.append(pa.array([_unquoted(row[j]) for row in rows], pa.string()))
            # In quotes, a question mark is a value.
            self._batch.locked[j] = np.array([row[j] in ("'?'", '"?"') for row in rows], bool)

    def _read_header(self) -> None:
        attributes = []
        for i, line in enumerate(self._lines):
            if found := _ATTRIBUTE.match(line):
                attributes.append((_unquoted(found[1]), found[2]))
            elif line.strip().lower().startswith("@data") and attributes:
                self._data_line = i
                break
        else:
            raise QimputeError("It is damaged: an ARFF file needs @attribute lines and @data.")
        self.set_names([name for name, _ in attributes])
        self._types = [type_.strip() for _, type_ in attributes]
        self._defaults = []  # what a sparse row leaves out
        for j, (name, (_, type_)) in enumerate(zip(self.names, attributes, strict=True)):
            if type_.lower().startswith("relational"):
                raise QimputeError(f"The attribute {name!r} is relational. Flatten it in Weka.")
            labels = _tokens(type_, _VALUE_WITH_SPACES)[1:-1] if type_.startswith("{") else []
            self._defaults.append(labels[0][0] if labels else "0")
            if any(re.search(r"\d", label[0]) for label in labels):
                self.kinds[name] = "label"
            elif type_.lower().startswith(("numeric", "real", "integer")):
                self.native.add(j)

    def _spans(self, i: int) -> tuple[dict[int, _Span], int, bool]:
        """Where a line's cells are, where more cells would go, and whether the line is sparse."""
        width = len(self.names)
        for pattern in _VALUE, _VALUE_WITH_SPACES:
            tokens = _tokens(self._lines[i], pattern)
            texts = [token[0] for token in tokens]
            if texts[:1] == ["{"] and "}" in texts:
                end = texts.index("}")
                keys, values = texts[1:end:2], tokens[2:end:2]
                if end % 2 and all(key.isdecimal() and int(key) < width for key in keys):
                    spans = {int(k): value.span() for k, value in zip(keys, values, strict=True)}
                    return spans, tokens[end].start(), True
            # A row may end in its weight: {2}.
            elif (texts.index("{") if "{" in texts else len(texts)) == width:
                return {j: tokens[j].span() for j in range(width)}, tokens[width - 1].end(), False
        raise QimputeError(
            f"Line {i + 1} does not hold one value for each of the {width} attributes. Mend that "
            "line, or remove it."
        )

    def rewrite(self, path: Path, editor: Editor, new_names: Sequence[str]) -> None:
        edit, lines, width = editor(self._batch), list(self._lines), len(self.names)
        changes: dict[int, dict[int, str]] = defaultdict(dict)
        for row, j, cell in edit.filled_cells():
            changes[row][j] = _quoted(cell)
        n_rows = len(self._batch.row_numbers)
        new = [[str(int(flag)) for flag in mark] for mark in edit.marks]
        for added in edit.details:
            texts = added.texts(n_rows, "").to_pylist()
            new.append([_quoted(text) if text else "?" for text in texts])
        for row in range(n_rows) if new_names else changes:
            i = int(self._batch.row_numbers[row]) - 1
            spans, end, is_sparse = self._spans(i)
            marks = [cells[row] for cells in new]
            if is_sparse:
                marks = [f"{j} {mark}" for j, mark in enumerate(marks, width)]
            if changes[row].keys() - spans.keys():
                raise QimputeError(f"A gap is left out of the sparse line {i + 1}. Write CSV.")
            line = lines[i][:end] + ",".join([""] * bool(spans) + marks) + lines[i][end:]
            for j in sorted(changes[row], key=spans.__getitem__, reverse=True):
                line = line[: spans[j][0]] + changes[row][j] + line[spans[j][1] :]
            lines[i] = line
        ending = "\r\n" if lines[0].endswith("\r\n") else "\n"
        types = ["{0,1}"] * len(edit.marks)
        types += ["numeric" if it.like is None else self._types[it.like] for it in edit.details]
        attributes = zip(map(_quoted, new_names), types, strict=True)
        declared = [f"@attribute {name} {type_}{ending}" for name, type_ in attributes]
        lines[self._data_line : self._data_line] = declared
        self._write_text(path, lines)
