"""What a backend sends: Qiskit circuits, batches of rows for them, and jobs of batches.

Each circuit is a template, which is transpiled once. Rows enter it only as parameter values.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Indices
from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError, require
from qimpute.quantum.operations import Not
from qimpute.quantum.program import Program, program_of
from qimpute.quantum.sdks import MEASURED_REGISTER, to_qiskit


@dataclass(frozen=True)
class Template:
    name: str
    # What it does, in terms that do not change with the transpiler or the day's calibration.
    meaning: object
    n_qubits: int
    n_measured: int
    # The controls of all its NOTs, which decide its length on a device.
    n_controls: int
    build: Callable[[], Any]
    pass_manager: Any

    @cached_property
    def transpiled(self) -> Any:
        circuit = self.build()
        try:
            return self.pass_manager.run(circuit) if self.pass_manager else circuit
        except require("qiskit", "qiskit").QiskitError as error:
            raise QimputeError(
                f"Qiskit could not transpile a circuit on {self.n_qubits} qubits: {error} If it is "
                "too wide, fit with a lower max_qubits, or use folded=True."
            ) from error

    @cached_property
    def measured_qubits(self) -> tuple[int, ...]:
        """The device's qubit behind each measured bit."""
        circuit = self.transpiled
        qubit_of = {
            circuit.find_bit(step.clbits[0]).index: circuit.find_bit(step.qubits[0]).index
            for step in circuit.data
            if step.name == "measure"
        }
        return tuple(qubit for _, qubit in sorted(qubit_of.items()))


def row_template(circuit: GateList, pass_manager: Any, *, lowered: bool) -> Template:
    """Return the circuit between a rotation per input, for the row, and the target's reading."""

    def build() -> Any:
        template = _rotations(circuit.n_qubits, circuit.n_inputs, n_measured=1)
        template.compose(to_qiskit(program_of(circuit, lowered=lowered)), inplace=True)
        template.measure(circuit.n_inputs, 0)
        return template

    meaning = ("row", circuit.gates, circuit.angles.tolist(), lowered)
    n_controls = sum(map(len, circuit.gates))
    return Template(circuit.target, meaning, circuit.n_qubits, 1, n_controls, build, pass_manager)


def folded_template(name: str, n_rows: int, pass_manager: Any) -> Template:
    """Return a circuit of rows side by side, each one rotation of its own qubit."""

    def build() -> Any:
        template = _rotations(n_rows, n_rows, n_measured=n_rows)
        template.measure(range(n_rows), range(n_rows))
        return template

    return Template(name, "folded", n_rows, n_rows, 0, build, pass_manager)


def _rotations(n_qubits: int, n_rotated: int, *, n_measured: int) -> Any:
    qiskit = require("qiskit", "qiskit")
    circuit = qiskit.QuantumCircuit(
        qiskit.QuantumRegister(n_qubits, "q"),
        qiskit.ClassicalRegister(n_measured, MEASURED_REGISTER),
    )
    for qubit, angle in enumerate(qiskit.circuit.ParameterVector("row", n_rotated)):
        circuit.ry(angle, qubit)
    return circuit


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
        """Return a hash of what the batch asks of `place`, which is the same in every process."""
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


def program_batch(program: Program, pass_manager: Any, shots: int) -> CircuitBatch:
    """Return one run of a program as it stands, with its own preparation and measurements."""
    template = Template(
        name=", ".join(program.names[qubit] for qubit in program.measured),
        meaning=(program.hadamards, program.operations, program.measured),
        n_qubits=len(program.names),
        n_measured=len(program.measured),
        n_controls=sum(len(step.controls) for step in program.operations if isinstance(step, Not)),
        build=lambda: to_qiskit(program),
        pass_manager=pass_manager,
    )
    return CircuitBatch(template, np.empty((template.n_measured, 0), dtype=bool), shots)


def calibration_batch(qubits: tuple[int, ...], prepared: int, shots: int) -> CircuitBatch:
    """Return one run that prepares these qubits of the device as 0 or 1, and reads them."""

    def build() -> Any:
        circuit = _rotations(max(qubits) + 1, 0, n_measured=len(qubits))
        if prepared:
            circuit.x(qubits)
        circuit.measure(qubits, range(len(qubits)))
        return circuit

    name = f"calibration of reading {prepared}"
    # It has no pass manager, as transpiling would move it to other qubits.
    template = Template(name, (name, qubits), max(qubits) + 1, len(qubits), 0, build, None)
    return CircuitBatch(template, np.empty((len(qubits), 0), dtype=bool), shots)


def cut(
    template: Template, inputs: NDArray[Any], shots: Indices, limits: Limits
) -> Iterator[CircuitBatch]:
    """Cut the inputs into batches that each fit a job. `shots` is per line, largest first."""
    start = 0
    while start < len(inputs):
        n_shots = int(shots[start])
        by_length = limits.controls / max(template.n_controls, 1)
        n_runs = min(limits.runs, limits.shots // n_shots, by_length)
        stop = start + max(int(n_runs), 1) * template.n_measured
        yield CircuitBatch(template, inputs[start:stop], n_shots)
        start = stop


def packed(
    batches: Iterable[tuple[str, CircuitBatch]], limits: Limits
) -> list[dict[str, CircuitBatch]]:
    """Put each keyed batch in the first job with room. IBM wants equal shots throughout a job."""
    jobs: list[dict[str, CircuitBatch]] = []
    # Per job: its shots, and what is left of its limits.
    rooms: list[tuple[int, NDArray[np.float64]]] = []
    for key, batch in batches:
        size = np.append(batch.n_runs * np.array([1, batch.shots, batch.template.n_controls]), 1)
        for job, (shots, room) in zip(jobs, rooms, strict=True):
            if shots == batch.shots and (size <= room).all():
                job[key] = batch
                room -= size
                break
        else:
            jobs.append({key: batch})
            rooms.append((batch.shots, np.array(limits, dtype=float) - size))
    return jobs
