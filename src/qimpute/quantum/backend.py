"""Evaluating circuits by measurement, on any Qiskit SamplerV2."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from os import PathLike
from threading import Lock
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.checks import checked_count, random_generator
from qimpute.circuit.gate_list import GateList
from qimpute.errors import QimputeError, QimputeWarning, require
from qimpute.quantum import samplers
from qimpute.quantum.devices import checked_device, fake_device, pass_manager_for, too_wide
from qimpute.quantum.jobs import readout
from qimpute.quantum.jobs.batches import (
    CircuitBatch,
    cut,
    folded_template,
    program_batch,
    row_template,
)
from qimpute.quantum.jobs.dispatch import Dispatcher, Workload
from qimpute.quantum.jobs.record import Counts, Job, Record
from qimpute.quantum.program import Program

_FOLDED_QUBITS = 8

# A circuit, and the rows of input bits to run it on.
Request: TypeAlias = tuple[GateList, ArrayLike]
IDEAL = "aer"
_IDEAL_QUBITS = 2000
# Noise needs a whole state per shot or a density matrix, so beyond this a row takes minutes.
_NOISY_QUBITS = 12


class _Patterns(NamedTuple):
    """The distinct rows, commonest first; each row's pattern; rows per pattern."""

    inputs: NDArray[Any]
    of_row: Indices
    counts: Indices


class Backend:
    """Runs circuits on a Qiskit sampler, in place of the closed form.

    Pass it as `backend=` to `QuantumImputer.transform` or `multiple_impute`.

    Args:
        sampler: Any `SamplerV2`.
        shots: Shots per distinct row for a probability. A draw takes one shot.
        device: The backend, or fake device's name, to transpile for. By default the sampler's.
            It is the sampler that decides where circuits run, and with what noise.
        pass_manager: Transpile with this instead.
        folded: Work out each row's angle classically, and give each row one qubit with one
            rotation. Any circuit fits, but the device supplies only the randomness.
        qubits: The most qubits to use. By default all of the device's, or 8 if folded.
        lowered: Run the form with fewer two-qubit gates, not the gate list as it stands.
        random_state: Seeds a simulator, afresh for each job. By default the sampler's own seed.
        record: A file that keeps every job's id and shots. A run that finds its jobs there does
            not send them again.
        retries: How often a job that failed is sent again.
        mitigate: Measure the readout errors of the qubits that are read, and undo them with M3.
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
        record: str | PathLike[str] | None = None,
        retries: int = 2,
        mitigate: bool = False,
    ) -> None:
        _check_sampler(sampler)
        if pass_manager is not None and not hasattr(pass_manager, "run"):
            raise QimputeError(f"pass_manager must be a Qiskit pass manager, not {pass_manager!r}.")
        if mitigate:
            require("mthree", "mitigation")
        device = samplers.device_of(sampler) if device is None else _other_device(sampler, device)
        if pass_manager is None and device is not None:
            pass_manager = pass_manager_for(device)
        if qubits is None and folded:
            qubits = _FOLDED_QUBITS
        qubits = None if qubits is None else checked_count("qubits", qubits)
        self._width = min(filter(None, [samplers.width_of(sampler, device), qubits]), default=None)
        self._sampler, self._pass_manager = sampler, pass_manager
        self._shots = checked_count("shots", shots)
        self._folded, self._lowered, self._mitigate = folded, lowered, mitigate
        random_state = samplers.seed_of(sampler) if random_state is None else random_state
        self._rng = random_generator(random_state)
        is_seeded = random_state is not None or samplers.has_seeded_device(sampler)
        seed = int(self._rng.integers(2**63)) if is_seeded else None
        retries = checked_count("retries", retries, 0)
        self._dispatcher = Dispatcher(sampler, Record(record), retries, seed)
        self._one_job_at_a_time = Lock()

    @property
    def jobs(self) -> list[Job]:
        """Every job so far, those in `record` included, with its id, status and raw counts."""
        return list(self._dispatcher.record.jobs.values())

    def probabilities(self, circuit: GateList, bits: ArrayLike) -> Floats:
        """For each row of `bits`, the share of shots in which the target was 1."""
        return self.probabilities_together([(circuit, bits)])[0]

    __call__ = probabilities

    def probabilities_together(self, requests: Sequence[Request]) -> list[Floats]:
        """`probabilities` for each pair of a circuit and its bits, in as few jobs as hold them."""
        with self._one_job_at_a_time:
            parts, batches = self._for_probabilities(requests)
            counts = self._dispatcher.run(batches)
            n_own = sum(n_batches for _, n_batches in parts)
            if self._mitigate:
                # An earlier run's job that had to be sent again may now sit on other qubits.
                moved = {it.qubits for it in counts} - {it.qubits for it in counts[n_own:]}
                batches = readout.calibration_batches(sorted(moved), self._shots)
                counts += self._dispatcher.run(batches)
        if few := [item.shots for item in counts if item.shots < self._shots]:
            message = f"The sampler's options gave {min(few)} shots per row, not {self._shots}."
            warnings.warn(message, QimputeWarning, stacklevel=2)
        own, calibration = counts[:n_own], counts[n_own:]
        shares = (
            readout.corrected_shares(it, calibration) if self._mitigate else it.ones / it.shots
            for it in own
        )
        return [np.hstack([[], *islice(shares, n_batches)])[of_row] for of_row, n_batches in parts]

    def workload(self, requests: Sequence[Request]) -> Workload:
        """The jobs, circuits and shots that `probabilities_together` would send. It sends none."""
        with self._one_job_at_a_time:
            return self._dispatcher.workload(self._for_probabilities(requests)[1])

    def draws(self, circuit: GateList, bits: ArrayLike) -> Bits:
        """For each row of `bits`, the target in one shot of its own.

        One shot cannot be corrected, so `mitigate` tosses a coin with the corrected probability.
        """
        if self._mitigate:
            shares = self.probabilities(circuit, bits)
            return self._rng.random(len(shares)) < shares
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
        pattern, start = patterns.of_row[rows], 0
        for counts in self._every_shot(self._batches(circuit, patterns, shots)):
            here = slice(*np.searchsorted(pattern, [start, start + len(counts.inputs)]))
            drawn[rows[here]] = counts.outcomes[pattern[here] - start, shot_of_row[here]]
            start += len(counts.inputs)
        return drawn

    def _measure_programs(self, programs: Sequence[Program], shots: Sequence[int]) -> list[Bits]:
        """Return each program's shots by its measured qubits: at least so many, uncorrected."""
        pairs = zip(programs, shots, strict=True)
        batches = [program_batch(program, self._pass_manager, int(n)) for program, n in pairs]
        return [counts.outcomes.T for counts in self._every_shot(batches)]

    def _every_shot(self, batches: list[CircuitBatch]) -> list[Counts]:
        with self._one_job_at_a_time:
            answers = self._dispatcher.run(batches)
        for batch, counts in zip(batches, answers, strict=True):
            if counts.shots < batch.shots:
                raise QimputeError(
                    f"The draws need {batch.shots} shots, but the sampler gave {counts.shots}. "
                    "Leave its twirling's num_randomizations at 'auto'."
                )
        return answers

    def _for_probabilities(
        self, requests: Sequence[Request]
    ) -> tuple[list[tuple[Indices, int]], list[CircuitBatch]]:
        """Return each request's patterns by row and number of batches, and then all the batches."""
        parts, batches = [], []
        for circuit, bits in _checked_requests(requests):
            patterns = self._patterns(circuit, bits)
            own = self._batches(circuit, patterns, np.full(len(patterns.counts), self._shots))
            parts.append((patterns.of_row, len(own)))
            batches += own
        if self._mitigate:  # Calibration comes last.
            qubits_read = self._dispatcher.qubits_read(batches)
            batches += readout.calibration_batches(qubits_read, self._shots)
        return parts, batches

    def _patterns(self, circuit: GateList, bits: ArrayLike) -> _Patterns:
        if not self._folded and self._width is not None and circuit.n_qubits > self._width:
            raise too_wide(circuit, self._width)
        rows = circuit._checked_bits(bits)
        keys = circuit._output_angles(rows)[:, None] if self._folded else rows
        distinct, of_row, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        return _Patterns(distinct[order], np.argsort(order)[of_row.ravel()], counts[order])

    def _batches(
        self, circuit: GateList, patterns: _Patterns, shots: Indices
    ) -> list[CircuitBatch]:
        if self._folded:
            abreast = min(self._width or 1, len(shots))
            template = folded_template(circuit.target, abreast, self._pass_manager)
        else:
            template = row_template(circuit, self._pass_manager, lowered=self._lowered)
        return list(cut(template, patterns.inputs, shots, self._dispatcher.limits))


def _checked_requests(requests: Any) -> list[Request]:
    with suppress(TypeError, ValueError):
        pairs = [(circuit, bits) for circuit, bits in requests]
        if all(isinstance(circuit, GateList) for circuit, _ in pairs):
            return pairs
    raise QimputeError("Each request must be a Circuit with its rows: [(circuit, bits), ...].")


def _other_device(sampler: Any, device: Any) -> Any:
    device = checked_device(device)
    if samplers.runs_elsewhere(sampler, device):
        warnings.warn(
            f"device only says what to transpile for: this sampler runs neither on {device.name} "
            "nor with its noise. For that, pass qiskit_ibm_runtime.SamplerV2(device) as the "
            "sampler. To transpile alone, pass a pass_manager.",
            QimputeWarning,
            stacklevel=3,
        )
    return device


def _check_sampler(sampler: Any) -> None:
    is_device = isinstance(sampler, require("qiskit.providers", "qiskit").BackendV2)
    if is_device or isinstance(sampler, type) or not hasattr(sampler, "run"):
        raise QimputeError(
            f"sampler must be a Qiskit SamplerV2, not {sampler!r}. For a simulator pass "
            "qiskit_aer.primitives.SamplerV2(); for a device, qiskit_ibm_runtime.SamplerV2(device)."
        )


def simulated_backend(
    name: str,
    shots: int,
    folded: bool,
    random_state: int | None,
    *,
    record: str | None = None,
    mitigate: bool = False,
) -> Backend:
    """Aer, ideal or with the noise of the fake device of that name."""
    aer = require("qiskit_aer", "qiskit")
    if name == IDEAL:
        # A row's inputs are a basis state, so no qubits entangle and a matrix product state stays
        # tiny at any width. Aer's own estimate of its memory assumes the worst.
        device = aer.AerSimulator(method="matrix_product_state", max_memory_mb=-1)
        device.set_max_qubits(_IDEAL_QUBITS)
    else:
        try:
            device = fake_device(name)
        except QimputeError as error:
            raise type(error)(f"{error} For an ideal simulator, use {IDEAL}.") from None
    sampler = require("qiskit_aer.primitives", "qiskit").SamplerV2.from_backend(device)
    return Backend(
        sampler,
        shots=shots,
        folded=folded,
        qubits=None if name == IDEAL or folded else _NOISY_QUBITS,
        random_state=random_state,
        record=record,
        mitigate=mitigate,
    )
