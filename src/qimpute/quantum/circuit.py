"""The public `Circuit`: a gate list that exports to the quantum SDKs."""

from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike

from qimpute.circuit.gate_list import GateList
from qimpute.quantum import drawing, qasm, sdks
from qimpute.quantum.devices import Cost, checked_device, too_wide, transpiled_cost
from qimpute.quantum.program import Measured, program_of


class Circuit(GateList):
    """Ry(angles[0]) on the target, then for each gate a controlled NOT and one more Ry.

    `Ry(a)|0> = cos a|0> + sin a|1>`, which is Qiskit's `ry(2a)`. Input i is qubit i and bit i of
    an input's index, least significant first. The target is the last qubit.

    Args:
        inputs: The inputs' names, or their number.
        gates: The controls of each NOT: `[0, 2]` fires when inputs 0 and 2 are both 1, and
            `{0: 1, 2: 0}` when input 0 is 1 and input 2 is 0.
        angles: One more than there are gates. All zero by default.
        target: What the target qubit means.

    Examples:
        >>> from qimpute import Circuit
        >>> Circuit(["rain", "cold"], gates=[[0, 1]], angles=[0.1, 0.2], target="snow").n_qubits
        3
    """

    # Pickles name the class by this, so they outlive any move of the private modules.
    __module__ = "qimpute"

    def to_qiskit(
        self,
        *,
        bits: ArrayLike | None = None,
        hadamard: bool = False,
        measure: Measured = False,
        lowered: bool = False,
        parameters: bool = False,
    ) -> Any:
        """A `QuantumCircuit`, with one register per qubit that is named for its meaning.

        Args:
            bits: Prepare this row's inputs first.
            hadamard: Put a Hadamard on every input first, for all rows at once.
            measure: True measures qubit i into bit i; "target" measures only the target.
            lowered: Use fewer two-qubit gates. The final state is the same for any state of the
                inputs, as long as the target starts as |0>.
            parameters: Leave the angles open, as `angle[0]`, `angle[1]` and so on. Assigning
                `angles` to them gives this circuit.
        """
        program = program_of(self, bits, hadamard, measure, lowered, parameters=parameters)
        return sdks.to_qiskit(program, parameters=parameters)

    def to_qasm(
        self,
        *,
        bits: ArrayLike | None = None,
        hadamard: bool = False,
        measure: Measured = False,
        lowered: bool = False,
    ) -> str:
        """OpenQASM 3, with each qubit's meaning in a comment. Options as in `to_qiskit`."""
        return qasm.to_qasm(program_of(self, bits, hadamard, measure, lowered))

    def to_pennylane(
        self,
        *,
        bits: ArrayLike | None = None,
        hadamard: bool = False,
        measure: Measured = False,
        lowered: bool = False,
        parameters: bool = False,
    ) -> Callable[..., Any]:
        """A quantum function `f(wires=range(n_qubits))`. Options as in `to_qiskit`.

        With `measure` it returns `qml.probs`, in which the first wire is the most significant.
        With `parameters` it is `f(angles, wires=...)`, and can be differentiated in the angles.
        """
        program = program_of(self, bits, hadamard, measure, lowered, parameters=parameters)
        return sdks.to_pennylane(program, parameters=parameters)

    def draw(self, output: Literal["text", "figure"] = "text", *, lowered: bool = False) -> Any:
        """A diagram, as a string or a Matplotlib figure. Its angles are those of Qiskit's `ry`."""
        return drawing.draw(program_of(self, lowered=lowered), output)

    def cost(self, device: Any = None, *, lowered: bool = False) -> Cost:
        """The `qubits`, `two_qubit_gates` and `depth` after transpiling with Qiskit.

        Args:
            device: A Qiskit backend, or a fake device's name such as "fake_manila". By default
                any two qubits may share a CX.
            lowered: As in `to_qiskit`.
        """
        device = checked_device(device)
        if device is not None and self.n_qubits > device.num_qubits:
            raise too_wide(self, device.num_qubits)
        return transpiled_cost(self.to_qiskit(lowered=lowered), device)
