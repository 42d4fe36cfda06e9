"""The Quantum Imputation Circuit."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qimpute.circuit.checks import checked_count, random_generator
from qimpute.circuit.closed_form import Bits, Floats, bits_of, output_angles
from qimpute.circuit.gates import Gate, GateLike, ansatz_gates, normal_gate
from qimpute.circuit.unitary import block_diagonal
from qimpute.circuit.wording import in_words
from qimpute.errors import QimputeError

# `quantum` builds on this module, so the methods that lead there import it when called.
if TYPE_CHECKING:
    from qimpute.quantum.program import Measure
    from qimpute.quantum.transpiling import Cost

MAX_ENUMERATED_INPUTS = 26
MAX_UNITARY_INPUTS = 11  # 134 MB
_BLOCK_ROWS = 2**16


class Circuit:
    """Ry(angles[0]) on the target, then for each gate a controlled NOT and one more Ry.

    `Ry(a)|0> = cos a|0> + sin a|1>`, which is Qiskit's `ry(2a)`. Input i is qubit i and bit i of
    an input's index, least significant first. The target is the last qubit.

    Args:
        inputs: The inputs' names, or their number.
        gates: The controls of each NOT: `[0, 2]` fires when inputs 0 and 2 are both 1, and
            `{0: 1, 2: 0}` when input 0 is 1 and input 2 is 0.
        angles: One more than there are gates. All zero by default.
        target: What the target qubit means.
    """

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

    def to_qiskit(
        self,
        *,
        bits: ArrayLike | None = None,
        hadamard: bool = False,
        measure: "Measure" = False,
        lowered: bool = False,
    ) -> Any:
        """A `QuantumCircuit`, with one register per qubit that is named for its meaning.

        Args:
            bits: Prepare this row's inputs first.
            hadamard: Put a Hadamard on every input first, for all rows at once.
            measure: True measures qubit i into bit i; "target" measures only the target.
            lowered: Use fewer two-qubit gates. The final state is the same for any state of the
                inputs, as long as the target starts as |0>.
        """
        from qimpute.quantum import program, qiskit_export

        return qiskit_export.to_qiskit(program.program_of(self, bits, hadamard, measure, lowered))

    def to_qasm(
        self,
        *,
        bits: ArrayLike | None = None,
        hadamard: bool = False,
        measure: "Measure" = False,
        lowered: bool = False,
    ) -> str:
        """OpenQASM 3, with each qubit's meaning in a comment. Options as in `to_qiskit`."""
        from qimpute.quantum import program, qasm

        return qasm.to_qasm(program.program_of(self, bits, hadamard, measure, lowered))

    def to_pennylane(
        self,
        *,
        bits: ArrayLike | None = None,
        hadamard: bool = False,
        measure: "Measure" = False,
        lowered: bool = False,
    ) -> Callable[..., Any]:
        """A quantum function `f(wires=range(n_qubits))`. Options as in `to_qiskit`.

        With `measure` it returns `qml.probs`, in which the first wire is the most significant.
        """
        from qimpute.quantum.pennylane_export import to_pennylane
        from qimpute.quantum.program import program_of

        return to_pennylane(program_of(self, bits, hadamard, measure, lowered))

    def describe(self) -> str:
        """The rules in plain words, with angles to six digits."""
        return in_words(self.inputs, self.gates, self.angles.tolist(), self.target)

    def draw(self, output: Literal["text", "figure"] = "text", *, lowered: bool = False) -> Any:
        """A diagram, as a string or a Matplotlib figure. Its angles are those of Qiskit's `ry`."""
        from qimpute.quantum import drawing, program

        if output not in ("text", "figure"):
            raise QimputeError(f'output must be "text" or "figure", not {output!r}.')
        draw = drawing.draw_text if output == "text" else drawing.draw_figure
        return draw(program.program_of(self, lowered=lowered))

    def cost(self, device: Any = None, *, lowered: bool = False) -> "Cost":
        """The `qubits`, `two_qubit_gates` and `depth` after transpiling with Qiskit.

        Args:
            device: A Qiskit backend, or a fake device's name such as "fake_manila". By default
                any two qubits may share a CX.
            lowered: As in `to_qiskit`.
        """
        from qimpute.quantum.transpiling import hardware_cost

        return hardware_cost(self, device, lowered)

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
            isinstance(other, Circuit)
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
