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


def backend_from(
    name: str | None, shots: int | None, folded: bool, seed: int | None
) -> "Backend | None":
    """None means the closed form."""
    if name is None:
        if shots is not None or folded:
            raise QimputeError("--shots and --folded need a backend. Add --backend aer.")
        return None
    from qimpute.quantum.simulators import simulated_backend

    return simulated_backend(name, shots or _DEFAULT_SHOTS, folded, seed)
