"""What a reader has to say of a file. It stays light, for the sake of --help."""

from typing import Self


class Note(str):
    """Text that also knows its column, so that like notes can be merged, and how much it matters.

    A note needs attention if the result may be wrong, or if gaps stay that the user may expect to
    be filled.
    """

    column: str | None
    needs_attention: bool

    def __new__(
        cls, text: str, *, column: str | None = None, needs_attention: bool = False
    ) -> Self:
        note = super().__new__(cls, text)
        note.column, note.needs_attention = column, needs_attention
        return note
