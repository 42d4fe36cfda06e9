"""One row of a table, put in front of a column's circuits."""

from collections.abc import Sequence

from qimpute.arrays import Bits
from qimpute.export.circuits import Export


def with_row(export: Export, number: int, bits: Sequence[Bits]) -> Export:
    """`bits` are the row's inputs for each of the column's circuits, exported or not."""
    shared = [0] * len(export.inputs)
    for part in export.parts:
        for qubit, bit in zip(part.qubits, bits[part.number], strict=True):
            shared[qubit] = int(bit)
    shares = [part.circuit.probabilities(bits[part.number]).item() for part in export.parts]
    return export._replace(row={"number": number, "bits": shared, "p": shares})
