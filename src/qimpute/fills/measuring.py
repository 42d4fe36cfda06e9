"""Filling on a backend, with all of a table's circuits sent together.

The fill is rehearsed in closed form, to learn which circuits it runs on which rows. These are
measured, and the fill is then made from the answers.
"""

from collections import deque
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from qimpute.arrays import Bits, Floats
from qimpute.model.column_model import Runner
from qimpute.quantum.backend import Backend, Request
from qimpute.quantum.circuit import Circuit

Result = TypeVar("Result")


def requests_of(fill: Callable[[Runner], object]) -> list[Request]:
    requests: list[Request] = []

    def note(circuit: Circuit, bits: Bits) -> Floats:
        requests.append((circuit, bits))
        return circuit.probabilities(bits)

    fill(note)
    return requests


def measured_together(fill: Callable[[Runner], Result], backend: Backend) -> Result:
    requests = requests_of(fill)
    answers = deque(zip(requests, backend.probabilities_together(requests), strict=True))

    def answer(circuit: Circuit, bits: Bits) -> Floats:
        if answers:
            (rehearsed, rehearsed_bits), shares = answers.popleft()
            if rehearsed == circuit and np.array_equal(rehearsed_bits, bits):
                return shares
        # An earlier measurement has changed what is asked.
        return backend.probabilities(circuit, bits)

    return fill(answer)
