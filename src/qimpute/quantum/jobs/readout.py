"""Undoing a device's readout errors with M3, from calibration runs on the qubits that were read."""

from collections.abc import Iterable, Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.errors import QimputeError, require
from qimpute.quantum.jobs.batches import CircuitBatch, calibration_batch
from qimpute.quantum.jobs.record import Counts

# Correcting multiplies the shot noise by 1 / contrast; below this, little else is left.
_MIN_CONTRAST = 0.1


def calibration_batches(qubits_read: Iterable[tuple[int, ...]], shots: int) -> list[CircuitBatch]:
    """For each set of qubits, a run that prepares zeros and one that prepares ones."""
    distinct = dict.fromkeys(qubits_read)
    return [calibration_batch(qubits, bit, shots) for qubits in distinct for bit in (0, 1)]


def corrected_shares(counts: Counts, calibration: Sequence[Counts]) -> Floats:
    """Per line, the share of ones that a faultless readout would have given."""
    given_0, given_1 = (it.ones / it.shots for it in calibration if it.qubits == counts.qubits)
    for qubit, contrast in zip(counts.qubits, given_1 - given_0, strict=True):
        if contrast < _MIN_CONTRAST:
            raise QimputeError(
                f"Qubit {qubit} of the device reads much the same whether it is 0 or 1, so its "
                "errors cannot be undone. Pass a pass_manager whose layout avoids it."
            )
    mitigator = require("mthree", "mitigation").M3Mitigation()
    mitigator.cals_from_matrices(
        np.array([[1 - a, 1 - b], [a, b]], dtype=np.float32)
        for a, b in zip(given_0, given_1, strict=True)
    )
    shares = np.empty(len(counts.inputs))
    # Rows that sit side by side have nothing to do with each other, so each is corrected alone.
    for line, ones in enumerate(counts.ones.tolist()):
        seen = {bit: n for bit, n in (("0", counts.shots - ones), ("1", ones)) if n}
        corrected = mitigator.apply_correction(seen, [line % len(counts.qubits)], method="direct")
        shares[line] = corrected.get("1", 0.0)
    return shares.clip(0, 1)
