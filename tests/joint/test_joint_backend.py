"""Amplitude amplification, on simulators."""

import numpy as np
import pandas as pd
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

from qimpute import Backend, QimputeError, QimputeWarning
from qimpute.distribution.joint import amplification
from qimpute.quantum.sdks import to_qiskit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
RARE = {"smokes": "yes", "coughs": "no"}


def misreading(matrix):
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError(matrix))
    return Backend(SamplerV2(options={"backend_options": {"noise_model": noise}}), random_state=0)


@pytest.mark.parametrize("lowered", [False, True])
def test_rounds_raise_the_evidence_and_keep_the_conditional(joint, lowered):
    index, before = np.arange(2**7), joint.probabilities()
    agrees = (index & 1 == 1) & (index >> 6 == 0)
    rounds, acceptance = amplification.best_rounds(before[agrees].sum())
    assert rounds > 1
    preparation, layout = joint._network.program(lowered=lowered), joint._network.layout
    observed = np.array([1, -1, -1, 0])[[part.position for part in layout]]
    program = amplification.amplified(preparation, layout, observed, rounds)
    after = Statevector(to_qiskit(program)).probabilities()
    assert after[agrees] == pytest.approx(
        acceptance * before[agrees] / before[agrees].sum(), abs=1e-9
    )


@pytest.mark.parametrize("evidence", [1.0, 0.9, 0.5, 0.3, 0.1, 1e-2, 1e-4])
def test_no_other_number_of_rounds_is_cheaper(evidence):
    preparations = 2 * np.arange(200) + 1
    costs = preparations / np.sin(preparations * np.arcsin(evidence**0.5)) ** 2
    assert amplification.best_rounds(evidence)[0] == costs.argmin()


@pytest.mark.parametrize("sampler", [SamplerV2, StatevectorSampler])
def test_measured_draws_follow_each_rows_conditional(joint, repeated, check_draws, sampler):
    evidence = [RARE, {"town": "Oak", "visits": 3.0}, {}]
    table = pd.concat([repeated(cells, 2000) for cells in evidence], keys=range(3))
    backend = Backend(sampler(), random_state=0)
    drawn = joint.draw(table.sample(frac=1, random_state=0), backend=backend, random_state=0)
    for number, cells in enumerate(evidence):
        check_draws(drawn.loc[number], cells)


def test_noise_is_reported_and_never_reaches_a_cell(joint, survey, repeated):
    backend = misreading([[0.8, 0.2], [0.2, 0.8]])
    with pytest.warns(QimputeWarning, match="noise distorts the draws"):
        drawn = joint.draw(repeated({"smokes": "no"}, 300), backend=backend)
    assert (drawn.smokes == "no").all()
    assert all(drawn[name].isin(survey[name]).all() for name in survey)


def test_a_device_that_never_agrees_is_given_up_on(joint, repeated):
    with pytest.raises(QimputeError, match=r"2 row\(s\) got no draw: 0 of"):
        joint.draw(repeated({"coughs": "yes"}, 2), backend=misreading([[1, 0], [1, 0]]))


def test_complete_rows_and_refusals_cost_no_job(joint, survey, repeated, monkeypatch):
    class Untouchable(StatevectorSampler):
        def run(self, *args, **options):
            pytest.fail("A job was submitted.")

    sampler, table = Untouchable(), repeated(RARE, 1)
    assert joint.draw(survey, backend=Backend(sampler)).equals(survey)
    monkeypatch.setattr(amplification, "MAX_OPERATIONS", 100)
    for backend, message in [
        (sampler, r"qimpute\.Backend"),
        (Backend(sampler, folded=True), "no folded form"),
        (Backend(sampler, qubits=6), "max_qubits=6"),
        (Backend(sampler), "rounds of amplification"),
    ]:
        with pytest.raises(QimputeError, match=message):
            joint.draw(table, backend=backend)
