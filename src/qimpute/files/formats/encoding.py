"""What all text formats share: finding the encoding, reading as UTF-8, and writing it back."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from qimpute.errors import QimputeError
from qimpute.files.options import MAX_SHEET_CELLS
from qimpute.files.packing import open_bytes
from qimpute.files.source import Source

CHUNK_BYTES = 4 * 2**20

_MARKS = {  # UTF-32 first, because its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp874"),
    *("cp932", "gbk", "cp949", "cp950"),
]
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WESTERN = bytes(range(256)).decode("cp1252", "replace")  # by byte


def mended(text: bytes) -> str:
    """Decode UTF-8 in which some letters were stored in the Western code page."""
    escaped = text.decode("utf-8", "surrogateescape")
    return _ESCAPED_BYTE.sub(lambda it: _WESTERN[ord(it[0]) & 0xFF], escaped)


def split_lines(text: str) -> list[str]:
    """The lines with their endings. `str.splitlines` would also split at a form feed."""
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


@dataclass(frozen=True)
class Encoding:
    name: str
    mark: bytes = b""
    note: str | None = None

    @classmethod
    def of(cls, path: Path, declared: str | None) -> "Encoding":
        with open_bytes(path) as file:
            head = file.read(4096)
        for mark, name in _MARKS.items():
            if head.startswith(mark):
                return cls(name, mark)
        if declared:
            return cls(_known(declared, head))
        if 4 * head.count(0) > len(head):
            even, odd = head[::2].count(0), head[1::2].count(0)
            if min(even, odd) < max(even, odd) / 10:
                return cls("utf-16-le" if odd > even else "utf-16-be")
        if 20 * len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > len(head) + 100:
            raise QimputeError(
                "It is not a text file, nor of any other format that is read. Save it as CSV."
            )
        return cls._guess(path)

    @classmethod
    def _guess(cls, path: Path) -> "Encoding":
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        valid = invalid = 0
        evidence = b""
        with open_bytes(path) as file:
            while len(evidence) < 2**16 and (chunk := file.read(CHUNK_BYTES)):
                if not (text := decoder.decode(chunk)).isascii():
                    readable = len(text.encode("utf-8", "ignore").decode())
                    valid += readable - len(text.encode("ascii", "ignore"))
                    invalid += len(text) - readable
                    if readable < len(text):
                        cells = re.split(rb"[,;\t\r\n]", chunk)
                        evidence += b" ".join(cell for cell in cells if not cell.isascii())
        if not invalid:
            return cls("utf-8")
        name = _code_page(evidence[: 2**16].rpartition(b" ")[0] if evidence[2**16 :] else evidence)
        is_western = name == "cp1252"
        if valid >= (1 if is_western else 3) * invalid or (valid and is_western and invalid < 10):
            return cls("utf-8", note="Some bytes are not UTF-8; they are kept as they are.")
        return cls(name, note=f"Not UTF-8: read as {name}, a guess (--encoding settles it).")

    def read(self, path: Path) -> Iterator[bytes]:
        """The file's text in chunks of UTF-8, without its byte-order mark."""
        decoder = codecs.getincrementaldecoder(self.name)()
        with open_bytes(path) as file:
            file.read(len(self.mark))
            try:
                while chunk := file.read(CHUNK_BYTES):
                    yield chunk if self.name == "utf-8" else decoder.decode(chunk).encode()
                decoder.decode(b"", final=True)
            except UnicodeError as error:
                raise QimputeError(
                    f"It is not {self.name} text ({error}). Name its encoding with --encoding."
                ) from error

    def write(self, path: Path, chunks: Iterable[bytes]) -> None:
        """Write chunks of UTF-8, each of whole characters, in this encoding."""
        with path.open("wb") as file:
            file.write(self.mark)
            for chunk in chunks:
                try:
                    file.write(chunk if self.name == "utf-8" else chunk.decode().encode(self.name))
                except UnicodeEncodeError as error:
                    raise QimputeError(
                        f"A fill holds {error.object[error.start]!r}, which the input's encoding "
                        f"({self.name}) lacks. Save the input as UTF-8."
                    ) from error


class TextSource(Source):
    row_word = "line"

    def __init__(self, path: Path, encoding: Encoding) -> None:
        super().__init__()
        self._path, self._encoding = path, encoding
        if encoding.note:
            self.note(encoding.note, needs_attention=True)

    def _read_text(self) -> str:
        return b"".join(self._encoding.read(self._path)).decode("utf-8", "surrogateescape")

    def _write_text(self, path: Path, pieces: Iterable[str]) -> None:
        self._encoding.write(path, ["".join(pieces).encode("utf-8", "surrogateescape")])

    def _check_size(self, n_rows: int) -> None:
        if n_rows * len(self.names) > MAX_SHEET_CELLS:
            raise QimputeError(f"It has over {MAX_SHEET_CELLS:,} cells. Save it as CSV or Parquet.")


def _known(declared: str, head: bytes) -> str:
    try:
        "".encode(declared)
        name = codecs.lookup(declared).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise QimputeError(
            f"Unknown encoding {declared!r}. Usual ones are utf-8, utf-16, cp1252 and cp1251."
        ) from None
    if name in ("utf-16", "utf-32"):  # with no mark to give the byte order
        return f"{name}-be" if head.startswith(b"\0") else f"{name}-le"
    return name


def _code_page(words: bytes) -> str:
    """The likeliest code page of some words that hold bytes outside ASCII."""
    # Detectors are unreliable on a few Western words, whose accents mostly stand alone.
    runs = re.findall(rb"[\x80-\xff]+", words)
    if 2 * sum(len(run) for run in runs if len(run) > 2) >= sum(map(len, runs)):
        from charset_normalizer import from_bytes

        if best := from_bytes(words, cp_isolation=_CODE_PAGES, threshold=0.5).best():
            return best.encoding
    # Latin-1 gives every byte a meaning, and so writes every byte back.
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", words) else "cp1252"
