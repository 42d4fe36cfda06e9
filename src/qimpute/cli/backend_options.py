"""The options with which a command runs its circuits on a simulator."""

from typing import TYPE_CHECKING, Annotated

import typer

from qimpute.errors import QimputeError

if TYPE_CHECKING:
    from qimpute.quantum.backend import Backend

_DEFAULT_SHOTS = 1024

BackendName = Annotated[
    str | None,
    typer.Option(
        "--backend",
        metavar="NAME",
        help="Measure the circuits on Qiskit Aer: 'aer' is ideal, and a name such as "
        "'fake_manila' adds that device's noise.",
    ),
]
Shots = Annotated[
    int | None,
    typer.Option(
        "--shots", min=1, help=f"Shots per distinct row on --backend.  [default: {_DEFAULT_SHOTS}]"
    ),
]
Folded = Annotated[
    bool,
    typer.Option(
        "--folded",
        help="Work out each row's angle classically and measure one qubit per row on --backend.",
    ),
]
RecordFile = Annotated[
    str | None,
    typer.Option(
        "--record",
        metavar="FILE",
        help="Keep the ids and shots of --backend's jobs here, and skip those that it has.",
    ),
]
Mitigate = Annotated[
    bool, typer.Option("--mitigate", help="Measure the readout errors of --backend, and undo them.")
]


def backend_from(
    name: str | None,
    shots: int | None,
    folded: bool,
    seed: int | None,
    *,
    record: str | None = None,
    mitigate: bool = False,
) -> "Backend | None":
    """None means the closed form."""
    if name is None:
        if shots is not None or folded or record is not None or mitigate:
            raise QimputeError(
                "--shots, --folded, --record and --mitigate need a backend. Add --backend aer."
            )
        return None
    from qimpute.quantum.simulators import simulated_backend

    return simulated_backend(
        name, shots or _DEFAULT_SHOTS, folded, seed, record=record, mitigate=mitigate
    )
