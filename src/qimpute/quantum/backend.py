"""Evaluating circuits by measurement, on any Qiskit SamplerV2."""

from collections.abc import Iterator
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qimpute.arrays import Bits, Floats, Indices
from qimpute.checks import checked_count, random_generator
from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError, require
from qimpute.quantum import samplers
from qimpute.quantum.devices import checked_device
from qimpute.quantum.program import program_of
from qimpute.quantum.qiskit_export import MEASURED_REGISTER, to_qiskit
from qimpute.quantum.transpiling import pass_manager_for, too_wide

_FOLDED_QUBITS = 8
_MAX_SHOTS_PER_JOB = 2**20
_MAX_PARAMETER_SETS_PER_JOB = 2**10


class _Patterns(NamedTuple):
    """The distinct rows as `ry` angles, commonest first; each row's pattern; rows per pattern."""

    angles: Floats
    of_row: Indices
    counts: Indices


class Backend:
    """Runs circuits on a Qiskit sampler, in place of the closed form.

    Pass it as `backend=` to `QuantumImputer.transform` or `multiple_impute`.

    Args:
        sampler: Any `SamplerV2`.
        shots: Shots per distinct row for a probability. A draw takes one shot.
        device: The backend, or fake device's name, to transpile for. By default the sampler's.
        pass_manager: Transpile with this instead.
        folded: Work out each row's angle classically, and give each row one qubit with one
            rotation. Any circuit fits, but the device supplies only the randomness.
        qubits: The most qubits to use. By default all of the device's, or 8 if folded.
        lowered: Run the form with fewer two-qubit gates, not the gate list as it stands.
        random_state: Seeds a simulator, afresh for each job. By default the sampler's own seed.
    """

    def __init__(
        self,
        sampler: Any,
        *,
        shots: int = 1024,
        device: Any = None,
        pass_manager: Any = None,
        folded: bool = False,
        qubits: int | None = None,
        lowered: bool = True,
        random_state: int | np.random.Generator | None = None,
    ) -> None:
        _check_sampler(sampler)
        if pass_manager is not None and not hasattr(pass_manager, "run"):
            raise QimputeError(f"pass_manager must be a Qiskit pass manager, not {pass_manager!r}.")
        device = samplers.device_of(sampler) if device is None else checked_device(device)
        if pass_manager is None and device is not None:
            pass_manager = pass_manager_for(device)
        if qubits is None and folded:
            qubits = _FOLDED_QUBITS
        widths = [
            samplers.width_of(sampler, device),
            None if qubits is None else checked_count("qubits", qubits),
        ]
        self._width = min(filter(None, widths), default=None)
        self._sampler, self._pass_manager = sampler, pass_manager
        self._shots = checked_count("shots", shots)
        self._folded, self._lowered = folded, lowered
        self._rng = random_generator(
            samplers.seed_of(sampler) if random_state is None else random_state
        )
        self._one_job_at_a_time = Lock()

    def probabilities(self, circuit: GateList, bits: ArrayLike) -> Floats:
        """For each row of `bits`, the share of shots in which the target was 1."""
        patterns = self._patterns(circuit, bits)
        shots = np.full(len(patterns.counts), self._shots)
        shares = np.empty(len(shots))
        for batch, outcomes in self._jobs(circuit, patterns.angles, shots):
            shares[batch] = outcomes.mean(axis=1)
        return shares[patterns.of_row]

    __call__ = probabilities

    def draws(self, circuit: GateList, bits: ArrayLike) -> Bits:
        """For each row of `bits`, the target in one shot of its own."""
        patterns = self._patterns(circuit, bits)
        rows = np.argsort(patterns.of_row, kind="stable")
        if samplers.has_independent_shots(self._sampler):
            shots = patterns.counts
            shot_of_row = np.arange(len(rows)) - np.repeat(np.cumsum(shots) - shots, shots)
        else:
            # It may replay one stream for every pattern and job, so rows take scattered shots.
            n_shots = max(len(rows), self._shots)
            shots = np.full(len(patterns.counts), n_shots)
            shot_of_row = self._rng.permutation(n_shots)[: len(rows)]

        drawn = np.empty(len(rows), dtype=bool)
        pattern = patterns.of_row[rows]
        for batch, outcomes in self._jobs(circuit, patterns.angles, shots):
            here = slice(*np.searchsorted(pattern, [batch.start, batch.stop]))
            drawn[rows[here]] = outcomes[pattern[here] - batch.start, shot_of_row[here]]
        return drawn

    def _check_width(self, circuit: GateList) -> None:
        if not self._folded and self._width is not None and circuit.n_qubits > self._width:
            raise too_wide(circuit, self._width)

    def _patterns(self, circuit: GateList, bits: ArrayLike) -> _Patterns:
        self._check_width(circuit)
        rows = circuit._checked_bits(bits)
        keys = circuit._output_angles(rows)[:, None] if self._folded else rows
        distinct, of_row, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        angles = distinct[order].astype(float) * (2.0 if self._folded else np.pi)
        return _Patterns(angles, np.argsort(order)[of_row.ravel()], counts[order])

    def _jobs(
        self, circuit: GateList, angles: Floats, shots: Indices
    ) -> Iterator[tuple[slice, Bits]]:
        """For each job, its patterns and their outcomes. `shots` is per pattern, largest first."""
        if not len(angles):
            return
        abreast = min(self._width or 1, len(angles)) if self._folded else 1
        template = self._transpiled(circuit, abreast)
        start = 0
        while start < len(angles):
            n_shots = int(shots[start])
            n_sets = min(max(_MAX_SHOTS_PER_JOB // n_shots, 1), _MAX_PARAMETER_SETS_PER_JOB)
            values = angles[start : start + n_sets * abreast]
            padded = np.pad(values, ((0, -len(values) % abreast), (0, 0)))
            sets = padded.reshape(len(padded) // abreast, abreast * angles.shape[1])
            measured = self._measure(circuit, template, sets, n_shots)
            outcomes = measured.reshape(len(sets), n_shots, abreast).transpose(0, 2, 1)
            yield slice(start, start + len(values)), outcomes.reshape(-1, n_shots)[: len(values)]
            start += len(values)

    def _transpiled(self, circuit: GateList, abreast: int) -> Any:
        """One circuit for all rows: a row enters only through the angles of the first layer."""
        qiskit = require("qiskit", "qiskit")
        n_qubits, n_angles = (
            (abreast,) * 2 if self._folded else (circuit.n_qubits, circuit.n_inputs)
        )
        measured = qiskit.ClassicalRegister(abreast, MEASURED_REGISTER)
        template = qiskit.QuantumCircuit(qiskit.QuantumRegister(n_qubits, "q"), measured)
        for qubit, angle in enumerate(qiskit.circuit.ParameterVector("row", n_angles)):
            template.ry(angle, qubit)
        if not self._folded:
            template.compose(to_qiskit(program_of(circuit, lowered=self._lowered)), inplace=True)
        template.measure(range(n_qubits - abreast, n_qubits), measured)
        try:
            return self._pass_manager.run(template) if self._pass_manager else template
        except qiskit.QiskitError as error:
            raise _failure("transpile", n_qubits, error) from error

    def _measure(self, circuit: GateList, template: Any, sets: Floats, shots: int) -> Bits:
        """Outcomes by parameter set, shot and measured qubit."""
        # The transpiler drops the preparation of an input that cannot affect the target.
        values = sets[:, [parameter.index for parameter in template.parameters]]
        try:
            with self._one_job_at_a_time, samplers.fresh_seed(self._sampler, self._rng):
                (result,) = self._sampler.run([(template, values)], shots=shots).result()
        except (require("qiskit", "qiskit").QiskitError, MemoryError) as error:
            n_qubits = sets.shape[1] if self._folded else circuit.n_qubits
            raise _failure("run", n_qubits, error) from error
        return result.data[MEASURED_REGISTER].to_bool_array(order="little")


def _check_sampler(sampler: Any) -> None:
    is_device = isinstance(sampler, require("qiskit.providers", "qiskit").BackendV2)
    if is_device or isinstance(sampler, type) or not hasattr(sampler, "run"):
        raise QimputeError(
            f"sampler must be a Qiskit SamplerV2, not {sampler!r}. For a simulator pass "
            "qiskit_aer.primitives.SamplerV2(); for a device, qiskit_ibm_runtime.SamplerV2(device)."
        )


def _failure(action: str, n_qubits: int, error: Exception) -> QimputeError:
    return QimputeError(
        f"Qiskit could not {action} a circuit on {n_qubits} qubits: "
        f"{error} If it is too wide, fit with a lower max_qubits, or use folded=True with fewer "
        "qubits."
    )
