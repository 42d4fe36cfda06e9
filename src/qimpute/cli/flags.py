"""Rewrite the Python arguments that the library's messages name as the command's flags."""

import ast
import re
import shlex
from collections.abc import Mapping
from typing import Any

_SAME_NAME = (
    *("missing", "applies", "bounds", "columns", "predictors", "group", "time"),
    *("weights", "find_relations", "past_only", "max_gates", "max_qubits"),
)
_FLAGS = {"kinds": "--kind", "scales": "--scale", "relations": "--relation"}
_FLAGS |= {name: f"--{name.replace('_', '-')}" for name in _SAME_NAME}
_NAMES = "|".join(_FLAGS)
_TEXT = r"""'(?:[^'\\\n]|\\.)*+'|"(?:[^"\\\n]|\\.)*+\""""
_ARGUMENT = re.compile(
    rf"`(?P<bare>{_NAMES})`|(?<![\w'\"-])(?P<name>{_NAMES})=(?P<value>{_TEXT}|True\b|False\b|\d+\b"
    rf"""|\{{(?:{_TEXT}|[^'"{{}}])*+\}}|\[(?:{_TEXT}|[^'"\[\]])*+\])"""
)


def as_flags(text: str) -> str:
    """`kinds={'a': 'float'}` becomes `--kind 'a=float'`, ready for a shell."""
    return _ARGUMENT.sub(_flag, text)


def _flag(argument: re.Match[str]) -> str:
    if argument.string.startswith(" (--", argument.end()):
        return argument[0]  # The message names the flag itself.
    if argument["bare"]:
        return _FLAGS[argument["bare"]]
    try:
        value = ast.literal_eval(argument["value"])
    except (ValueError, SyntaxError, TypeError):
        return argument[0]
    flag = _FLAGS[argument["name"]]
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if isinstance(value, int):
        return f"{flag} {value}"
    return " ".join(f"{flag} {_quoted(entry)}" for entry in _entries(flag, value))


def _entries(flag: str, value: Any) -> list[str]:
    """What follows the flag, each time that it is given."""
    if isinstance(value, Mapping):
        return [f"{key}={entry}" for key, item in value.items() for entry in _entries(flag, item)]
    if not isinstance(value, list | tuple):
        return [str(value)]
    items = ["" if item is None else str(item) for item in value]
    joiner = {"--kind": "<", "--bounds": ":"}.get(flag)
    return [joiner.join(items)] if joiner else items


def _quoted(text: str) -> str:
    if "'" not in text:
        return f"'{text}'"
    return shlex.quote(text) if re.search(r'["$`\\]|!(?!=)', text) else f'"{text}"'
