"""`qimpute export`: write a column's circuits in a form that needs no qimpute."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qimpute.cli.options import Output
from qimpute.errors import QimputeError

_IMAGES = ("png", "svg", "pdf")
# Each format, and the options that it takes.
_FORMATS = {
    "qasm": ("lowered", "bits", "hadamard", "measure"),
    "rules": (),
    "json": (),
    "diagram": ("lowered",),
    **dict.fromkeys(_IMAGES, ("lowered",)),
    "cost": ("device",),
}


def command(
    model: Annotated[str, Argument(metavar="MODEL", help="A model from `qimpute fit`.")],
    column: Annotated[str, Option(metavar="NAME", help="The column whose circuits to write.")],
    output: Output = "-",
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help=f"{', '.join(_FORMATS)}. By default the extension; .txt is rules, none is qasm.",
        ),
    ] = None,
    circuit: Annotated[
        int | None, Option(metavar="K", help="Only this circuit, counted from 0.")
    ] = None,
    first_pass: Annotated[
        bool, Option("--first-pass", help="The circuits that estimate a row's other gaps instead.")
    ] = False,
    lowered: Annotated[bool, Option("--lowered", help="Use fewer two-qubit gates.")] = False,
    bits: Annotated[
        str | None, Option(metavar="0110", help="Prepare these input bits, q[0] first.")
    ] = None,
    hadamard: Annotated[bool, Option("--hadamard", help="Put a Hadamard on every input.")] = False,
    measure: Annotated[bool, Option("--measure", help="Measure qubit i into bit i.")] = False,
    device: Annotated[
        str | None, Option(metavar="NAME", help="Give the cost on this, such as fake_torino.")
    ] = None,
) -> None:
    """Write a column's circuits as OpenQASM 3, rules in words, JSON or a drawing.

    Text formats include the map from cells to input bits, and from targets back to a value.
    """
    from qimpute.files.atomic import atomic_path, check_output

    form = _checked_format(form, output)
    flags = {"lowered": lowered, "hadamard": hadamard, "measure": measure}
    options: dict[str, Any] = {name: True for name, given in flags.items() if given}
    if bits is not None:
        options["bits"] = ["01".find(digit) for digit in bits]
    if device is not None:
        options["device"] = device
    for name in options.keys() - _FORMATS[form]:
        fitting = [other for other, taken in _FORMATS.items() if name in taken]
        raise QimputeError(f"--{name} does not apply to {form}, only to {', '.join(fitting)}.")
    check_output(output, model, binary=form in ("png", "pdf"))

    from qimpute.export import circuits, formats
    from qimpute.model.file.container import read_model

    fitted = read_model(model)[1]
    position = fitted.model.plan.target(column)
    build = circuits.first_pass_export if first_pass else circuits.column_export
    write = (
        partial(formats.as_image, image_format=form)
        if form in _IMAGES
        else getattr(formats, f"as_{form}")
    )
    content = write(build(fitted, position, circuit), **options)
    with atomic_path(output) as scratch:
        scratch.write_bytes(content)


def _checked_format(form: str | None, output: str) -> str:
    extension = Path(output).suffix.lower().removeprefix(".")
    form = form or {"": "qasm", "qasm3": "qasm", "txt": "rules"}.get(extension, extension)
    if form not in _FORMATS:
        raise QimputeError(
            f"Cannot export as {form!r}. Give --format one of {', '.join(_FORMATS)}."
        )
    return form
