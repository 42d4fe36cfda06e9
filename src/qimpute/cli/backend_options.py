"""The options with which a command runs its circuits on a simulator."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from qimpute.errors import QimputeError

if TYPE_CHECKING:
    from qimpute.quantum.backend import Backend

_DEFAULT_SHOTS = 1024

BackendName = Annotated[
    str | None,
    Option(
        "--backend",
        metavar="NAME",
        help="Measure the circuits on Qiskit Aer: 'aer' is ideal, and a name such as "
        "'fake_manila' adds that device's noise.",
    ),
]
Shots = Annotated[
    int | None,
    Option(
        "--shots", min=1, help=f"Shots per distinct row on --backend.  [default: {_DEFAULT_SHOTS}]"
    ),
]
Folded = Annotated[
    bool,
    Option(
        "--folded",
        help="Work out each row's angle classically and measure one qubit per row on --backend.",
    ),
]
RecordFile = Annotated[
    str | None,
    Option(
        "--record",
        metavar="FILE",
        help="Keep the ids and shots of --backend's jobs here, and skip those that it has.",
    ),
]
Mitigate = Annotated[
    bool, Option("--mitigate", help="Measure the readout errors of --backend, and undo them.")
]


def backend_from(
    name: str | None,
    shots: int | None,
    folded: bool,
    seed: int | None,
    record: str | None = None,
    mitigate: bool = False,
) -> "Backend | None":
    """The simulator that the flags ask for, or None for the closed form."""
    if name is None:
        if shots is not None or folded or record is not None or mitigate:
            raise QimputeError(
                "--shots, --folded, --record and --mitigate need a backend. Add --backend aer."
            )
        return None
    from qimpute.quantum.backend import simulated_backend

    shots = shots or _DEFAULT_SHOTS
    return simulated_backend(name, shots, folded, seed, record=record, mitigate=mitigate)
