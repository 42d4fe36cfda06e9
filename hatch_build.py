"""Builds the C kernels when qimpute is installed, or a wheel is made."""

from pathlib import Path
from runpy import run_path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SRC = Path(__file__).parent / "src"
compiler = run_path(str(SRC / "qimpute" / "runtime" / "compiler.py"))
sources = run_path(str(SRC / "qimpute" / "runtime" / "sources.py"))


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Zig is a C compiler that pip can fetch, so a machine needs nothing but Python."""
        return [] if compiler["working_compiler"]() else ["ziglang>=0.14"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        libraries = {it: sources["library_path"](it) for it in compiler["variants"]()}
        compiler["build"](libraries, sources["SOURCES"])
        if version != "editable":
            build_data["pure_python"], build_data["infer_tag"] = False, True
            for library in libraries.values():
                build_data["force_include"][str(library)] = library.relative_to(SRC).as_posix()
