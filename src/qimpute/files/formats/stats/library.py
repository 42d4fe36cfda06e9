"""Calls to pyreadstat, with its failures explained."""

from typing import Any

from qimpute.errors import QimputeError, require


def call(function: str, *arguments: Any, **settings: Any) -> Any:
    require("pandas", "stats")
    library = require("pyreadstat", "stats")
    try:
        return getattr(library, function)(*arguments, **settings)
    except (library.ReadstatError, library.PyreadstatError, UnicodeError, OverflowError) as error:
        if function.startswith("read"):
            raise QimputeError(f"It is damaged, or needs --encoding ({error}).") from error
        raise QimputeError(f"The format cannot hold this table ({error}). Write CSV.") from error
