"""Cutting work into batches, and packing batches into jobs that a service accepts."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.quantum.jobs.templates import Template


class Limits(NamedTuple):
    """The most that one job holds. A run is one circuit with one set of parameter values."""

    runs: int
    shots: int
    # Summed over the runs.
    controls: float
    batches: float = math.inf


# IBM takes 10 million shots, and 26.8 million instructions per qubit. Routed on a device, a
# control comes to about 13 layers of up to 5 instructions. Both limits leave a margin of two.
SERVICE_LIMITS = Limits(runs=4096, shots=5_000_000, controls=200_000)
# A simulator holds every shot of a job in memory, as text.
SIMULATOR_LIMITS = Limits(runs=1024, shots=2**20, controls=math.inf)


class CircuitBatch(NamedTuple):
    """One template with the values of some rows: what Qiskit calls a PUB."""

    template: Template
    # A line per measured bit of each run: a row's input bits or, if folded, its angle.
    inputs: NDArray[Any]
    shots: int

    @property
    def n_runs(self) -> int:
        return -(-len(self.inputs) // self.template.n_measured)

    def digest(self, place: str) -> str:
        """Equal for batches that ask the same of the same `place`, also in another process."""
        asked = (place, self.template.meaning, self.template.n_measured, self.shots)
        text = repr((asked, self.inputs.shape)).encode()
        return hashlib.sha256(text + self.inputs.tobytes()).hexdigest()[:32]

    def pub(self) -> tuple[Any, NDArray[np.float64]]:
        circuit, abreast = self.template.transpiled, self.template.n_measured
        angles = self.inputs * (np.pi if self.inputs.dtype == bool else 2.0)
        padded = np.pad(angles, ((0, -len(angles) % abreast), (0, 0)))
        runs = padded.reshape(self.n_runs, abreast * angles.shape[1])
        # The transpiler drops the preparation of an input that cannot affect the target.
        return circuit, runs[:, [parameter.index for parameter in circuit.parameters]]


def whole_batch(template: Template, shots: int) -> CircuitBatch:
    """One run of a template that has no parameters."""
    return CircuitBatch(template, np.empty((template.n_measured, 0), dtype=bool), shots)


def cut(
    template: Template, inputs: NDArray[Any], shots: Indices, limits: Limits
) -> Iterator[CircuitBatch]:
    """Batches that each fit a job. `shots` is what each line needs, largest first."""
    start = 0
    while start < len(inputs):
        n_shots = int(shots[start])
        n_runs = min(
            limits.runs, limits.shots // n_shots, limits.controls / max(template.n_controls, 1)
        )
        stop = start + max(int(n_runs), 1) * template.n_measured
        yield CircuitBatch(template, inputs[start:stop], n_shots)
        start = stop


def packed(
    batches: Iterable[tuple[str, CircuitBatch]], limits: Limits
) -> list[dict[str, CircuitBatch]]:
    """Each keyed batch in the first job with room. IBM wants equal shots throughout a job."""
    jobs: list[dict[str, CircuitBatch]] = []
    rooms: list[tuple[int, NDArray[np.float64]]] = []
    for key, batch in batches:
        size = np.append(batch.n_runs * np.array([1, batch.shots, batch.template.n_controls]), 1)
        with_room = (
            at
            for at, (shots, room) in enumerate(rooms)
            if shots == batch.shots and (size <= room).all()
        )
        if (at := next(with_room, len(jobs))) == len(jobs):
            jobs.append({})
            rooms.append((batch.shots, np.array(limits, dtype=float)))
        jobs[at][key] = batch
        rooms[at][1][:] -= size
    return jobs
