"""`qimpute joint`: fit one circuit to whole rows, to draw their gaps or to export it."""

from functools import partial
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from qimpute.cli import console
from qimpute.cli.fitting import sparing_blanks
from qimpute.cli.inputs import announce_losses
from qimpute.cli.options import Device, Input, Quiet, format_for, with_options
from qimpute.errors import QimputeError, require
from qimpute.files.options import ReadOptions
from qimpute.options import Options

if TYPE_CHECKING:
    from qimpute.distribution.joint.circuit import JointCircuit
    from qimpute.quantum.backend import Backend

# Each further qubit doubles the state and deepens the circuit; at 19, a few rows take minutes.
_SIMULATED_QUBITS = 12
_IMAGES = ("png", "svg", "pdf")
# Each format of --circuit, and the options that it takes.
_FORMATS = {
    "qasm": ("lowered", "measure"),
    "rules": (),
    **dict.fromkeys(("diagram", *_IMAGES), ("lowered",)),
    "cost": ("lowered", "device"),
}


@with_options
def command(
    path: Input,
    reading: ReadOptions,
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Where to write the table. By default standard output, or with --circuit nowhere.",
        ),
    ] = None,
    draws: Annotated[
        int | None,
        Option("--draws", "-m", min=1, metavar="M", help="Stack M tables, as `qimpute draw` does."),
    ] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B", help="The columns in the circuit. Repeatable.")
    ] = None,
    max_qubits: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Most qubits, up to 24. By default 20; 12 with --backend."),
    ] = None,
    bins: Annotated[
        int | None, Option(metavar="N", help="Most bins of a number. By default 8, or what fits.")
    ] = None,
    seed: Annotated[
        int, Option(min=0, metavar="N", help="The same seed gives the same result.")
    ] = 0,
    backend: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Draw by amplitude amplification on 'aer', or with noise on, say, 'fake_manila'.",
        ),
    ] = None,
    circuit: Annotated[
        str | None, Option(metavar="FILE", help="Write the circuit here; - is standard output.")
    ] = None,
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help=f"Of --circuit: {', '.join(_FORMATS)}. By default the extension; .txt is rules.",
        ),
    ] = None,
    lowered: Annotated[bool, Option("--lowered", help="Export fewer two-qubit gates.")] = False,
    measure: Annotated[bool, Option("--measure", help="End the QASM with measurements.")] = False,
    device: Device = None,
    quiet: Quiet = False,
) -> None:
    """Fit one circuit whose measurement is a whole row, and draw each row's gaps at once.

    It is for narrow tables: a column of K labels or bins takes log2 K qubits, rounded up.
    """
    import numpy as np

    from qimpute.distribution.joint.fit import DEFAULT_QUBITS, fit_joint
    from qimpute.files.atomic import atomic_path, check_output
    from qimpute.files.table_file import open_table
    from qimpute.files.writing import check_table_output, write_filled, write_long

    form = _checked_format(circuit, form, lowered=lowered, measure=measure, device=device)
    if output is None and (circuit is None or draws or backend):
        output = "-"
    if output is not None:
        check_table_output(output, path)
    if circuit is not None:
        check_output(circuit, path, binary=form in ("png", "pdf"), flag="--circuit")
        if output is not None and Path(output).resolve() == Path(circuit).resolve():
            raise QimputeError("The table and the circuit would go to one place. Give -o another.")
    simulator = None if backend is None else _simulator(backend, seed)

    with (
        console.collected_warnings() as warned,
        console.progress(quiet) as report,
        open_table(path, reading, progress=report) as file,
    ):
        chosen = file.select(columns)
        if output is not None:
            announce_losses(file, output, quiet=quiet, long=draws is not None)
        sample = file.sample(seed)
        spared = sparing_blanks(Options(columns=chosen, kinds=file.kinds or None), file, sample)
        joint = fit_joint(
            sample,
            max_qubits or (_SIMULATED_QUBITS if backend else DEFAULT_QUBITS),
            columns=chosen,
            bins=bins,
            kinds=spared.kinds,
            bounds=dict(reading.bounds) or None,
            random_state=seed,
        )
        # Made before the table and written after it, so that a refusal leaves neither behind.
        exported = _exported(joint, form, device, lowered=lowered, measure=measure) if form else b""
        draw = partial(joint.draw, backend=simulator, random_state=np.random.default_rng(seed))
        if output is None:
            counts = None
        elif draws is None:
            counts = write_filled(file, output, draw, joint.qubits)
        else:
            counts = write_long(file, output, map(draw, [file.read()] * draws))
        if circuit is not None:
            with atomic_path(circuit) as scratch:
                scratch.write_bytes(exported)
        notes = file.notes
    if quiet:
        return

    n_qubits = console.counted(joint.n_qubits, "qubit")
    console.say(f"Fitted one circuit of {n_qubits} and {console.counted(joint.n_gates, 'gate')}.")
    widths = {name: len(qubits) for name, qubits in joint.qubits.items()}
    for line in console.column_lines(joint._plan.kinds(), widths, "qubits", verbose=True):
        console.say(line)
    if counts is not None:
        each = f" in each of {console.counted(draws, 'table')}" if draws else ""
        console.say(f"Drew {console.counted(counts.total(), 'gap')}{each}.")
    if draws:
        notes.append(
            "All tables come from one fit, so pooled intervals would be too narrow. For inference, "
            "use qimpute draw."
        )
    console.print_notes(notes, joint.decisions, warned)


def _checked_format(circuit: str | None, form: str | None, **options: object) -> str | None:
    given = [name for name, value in options.items() if value]
    if circuit is None:
        if form or given:
            flag = "format" if form else given[0]
            raise QimputeError(f"--{flag} is about the exported circuit. Add --circuit FILE.")
        return None
    if (form := form or format_for(circuit)) not in _FORMATS:
        raise QimputeError(f"--format takes one of {', '.join(_FORMATS)}, not {form!r}.")
    if unfit := [name for name in given if name not in _FORMATS[form]]:
        raise QimputeError(f"--{unfit[0]} does not apply to the format {form}. Leave it out.")
    return form


def _simulator(name: str, seed: int) -> "Backend":
    from qimpute.quantum.backend import IDEAL, Backend, simulated_backend

    if name != IDEAL:
        return simulated_backend(name, shots=1, folded=False, random_state=seed)
    # The other commands' matrix product state is slow here, as a row's qubits are entangled.
    return Backend(require("qiskit_aer.primitives", "qiskit").SamplerV2(), random_state=seed)


def _exported(
    joint: "JointCircuit", form: str, device: str | None, *, lowered: bool, measure: bool
) -> bytes:
    if form in _IMAGES:
        image = BytesIO()
        joint.diagram("figure", lowered=lowered).savefig(image, format=form)
        return image.getvalue()
    if form == "cost":
        qubits, gates, depth = joint.cost(device, lowered=lowered)
        return f"{qubits} qubits, {gates} two-qubit gates, depth {depth}\n".encode()
    if form == "qasm":
        return joint.to_qasm(measure=measure, lowered=lowered).encode()
    return (joint.describe() if form == "rules" else joint.diagram(lowered=lowered)).encode()
