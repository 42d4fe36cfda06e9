"""The Quantum Imputation Circuit as a list of gates."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qimpute.arrays import Bits, Floats
from qimpute.checks import checked_count, random_generator
from qimpute.circuit.closed_form import bits_of, block_diagonal, output_angles, sign_matrix
from qimpute.circuit.gates import Gate, GateLike, ansatz_gates, normal_gate
from qimpute.circuit.words import in_words
from qimpute.errors import QimputeError

MAX_ENUMERATED_INPUTS = 26
MAX_UNITARY_INPUTS = 11  # 134 MB
_BLOCK_ROWS = 2**16


class GateList:
    """A circuit and its closed form. The public `Circuit` explains it, and adds the exports."""

    def __init__(
        self,
        inputs: int | Sequence[str],
        gates: Iterable[GateLike] = (),
        angles: ArrayLike | None = None,
        target: str = "target",
    ) -> None:
        self.inputs: tuple[str, ...] = _input_names(inputs)
        self.gates: tuple[Gate, ...] = tuple(normal_gate(gate, self.n_inputs) for gate in gates)
        self.angles: Floats = _checked_angles(angles, self.n_gates)
        self.target = str(target)

    @classmethod
    def linear(cls, inputs: int | Sequence[str], angles: ArrayLike | None = None) -> Self:
        """One CNOT per input, in order."""
        return cls(inputs, ansatz_gates("linear", len(_input_names(inputs))), angles)

    @classmethod
    def quadratic(cls, inputs: int | Sequence[str], angles: ArrayLike | None = None) -> Self:
        """The linear circuit, then one Toffoli per pair of inputs."""
        return cls(inputs, ansatz_gates("quadratic", len(_input_names(inputs))), angles)

    @classmethod
    def exponential(cls, inputs: int | Sequence[str], angles: ArrayLike | None = None) -> Self:
        """One controlled NOT per non-empty subset of the inputs, smallest first."""
        return cls(inputs, ansatz_gates("exponential", len(_input_names(inputs))), angles)

    @property
    def n_inputs(self) -> int:
        return len(self.inputs)

    @property
    def n_qubits(self) -> int:
        """The inputs and the target."""
        return self.n_inputs + 1

    @property
    def n_gates(self) -> int:
        """The number of controlled NOTs."""
        return len(self.gates)

    def probabilities(self, bits: ArrayLike | None = None) -> Floats:
        """p(target = 1) for each row of `bits`, or for all 2^N inputs in order of index."""
        return np.sin(self._output_angles(bits)) ** 2

    def gradients(self, bits: ArrayLike) -> Floats:
        """The derivatives of `probabilities(bits)` in the `angles`: rows by angles."""
        signs, flipped = sign_matrix(self.gates, self._checked_bits(bits))
        # p is sin^2 of the signed sum of the angles, or cos^2 where the target ends up flipped.
        return (np.where(flipped, -1, 1) * np.sin(2 * signs @ self.angles))[:, None] * signs

    def sample(
        self, shots: int, random_state: int | np.random.Generator | None = None
    ) -> NDArray[np.int8]:
        """Measure every qubit after a Hadamard layer on the inputs, by the closed form.

        Each row is one shot: N uniformly random input bits, then the target's bit.
        """
        shots = checked_count("shots", shots, minimum=0)
        rng = random_generator(random_state)
        bits = rng.integers(2, size=(shots, self.n_inputs), dtype=bool)
        target = rng.random(shots) < self.probabilities(bits)
        return np.column_stack([bits, target]).astype(np.int8)

    def unitary(self) -> Floats:
        """The circuit's matrix: real, with one 2 x 2 block on the diagonal for each input.

        Basis state `2 * n + a` has input index n and target bit a. Qiskit numbers the same state
        `n + 2**N * a`.
        """
        if self.n_inputs > MAX_UNITARY_INPUTS:
            raise QimputeError(
                f"This circuit has {self.n_inputs} inputs; the unitary is built only up to "
                f"N = {MAX_UNITARY_INPUTS}. Use probabilities() for the rows that you want."
            )
        return block_diagonal(self.gates, self.angles, self.n_inputs)

    def describe(self) -> str:
        """The rules in plain words, with angles to six digits."""
        return in_words(self.inputs, self.gates, self.angles.tolist(), self.target)

    def _output_angles(self, bits: ArrayLike | None = None) -> Floats:
        if bits is not None:
            return output_angles(self.gates, self.angles, self._checked_bits(bits))
        if self.n_inputs > MAX_ENUMERATED_INPUTS:
            raise QimputeError(
                f"This circuit has {self.n_inputs} inputs; all 2^N can be listed only up to "
                f"N = {MAX_ENUMERATED_INPUTS}. Pass the rows of bits that you want."
            )
        theta = np.empty(2**self.n_inputs)
        for start in range(0, len(theta), _BLOCK_ROWS):
            indices = np.arange(start, min(start + _BLOCK_ROWS, len(theta)))
            theta[indices] = output_angles(self.gates, self.angles, bits_of(indices, self.n_inputs))
        return theta

    def _checked_bits(self, bits: ArrayLike) -> Bits:
        try:
            rows = np.atleast_2d(bits)
        except ValueError:
            raise QimputeError(f"Every row must have {self.n_inputs} bits.") from None
        if rows.ndim != 2 or rows.shape[1] != self.n_inputs:
            raise QimputeError(
                f"Expected rows of {self.n_inputs} bits, one per input, but got shape {rows.shape}."
            )
        if rows.dtype != bool and not np.isin(rows, (0, 1)).all():
            raise QimputeError("Input bits must be 0 or 1.")
        return rows.astype(bool, copy=False)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, GateList)
            and (self.inputs, self.gates, self.target) == (other.inputs, other.gates, other.target)
            and np.array_equal(self.angles, other.angles)
        )

    def __repr__(self) -> str:
        return f"<Circuit for {self.target!r}: {self.n_inputs} inputs, {self.n_gates} gates>"


def _input_names(inputs: int | Sequence[str]) -> tuple[str, ...]:
    if isinstance(inputs, int | np.integer) and inputs >= 0:
        return tuple(f"x{index}" for index in range(inputs))
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise QimputeError(f"inputs must be a count or a list of names, not {inputs!r}.")
    return tuple(str(name) for name in inputs)


def _checked_angles(angles: ArrayLike | None, n_gates: int) -> Floats:
    try:
        values = np.zeros(n_gates + 1) if angles is None else np.array(angles, dtype=np.float64)
    except (TypeError, ValueError):
        raise QimputeError("Angles must be numbers, in radians.") from None
    if values.shape != (n_gates + 1,):
        raise QimputeError(
            f"{n_gates} gates take {n_gates + 1} angles, one first and one after each gate, "
            f"but got shape {values.shape}."
        )
    if not np.isfinite(values).all():
        raise QimputeError("Angles must be finite; one is NaN or infinite.")
    values.flags.writeable = False
    return values
