import numpy as np
from qiskit_aer.primitives import SamplerV2

from qimpute import Backend, Circuit
from qimpute.fills.filler import measured_together

COIN, COPY = Circuit(1, angles=[np.pi / 4]), Circuit.linear(1)


def test_what_a_fill_asks_goes_in_one_job():
    backend = Backend(SamplerV2(), shots=8)
    shares = measured_together(lambda run: [run(COPY, [[bit]])[0] for bit in (1, 0, 1)], backend)
    assert (shares, len(backend.jobs)) == ([1, 0, 1], 1)


def test_a_question_that_depends_on_a_measurement_gets_its_own_answer():
    def fill(run):
        is_measured = run(COIN, [[0]])[0] in (0, 1)
        return run(COPY, [[is_measured]])[0]

    assert measured_together(fill, Backend(SamplerV2(), shots=1)) == 1
