"""The exported circuit is the model."""

import pickle
import re

import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm3, transpile
from qiskit.quantum_info import Statevector
from samples import mixed_table, with_gaps

from qimpute import JointCircuit, QimputeError, fit_joint

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def assert_prepares(circuit, joint):
    assert np.abs(Statevector(circuit).probabilities() - joint.probabilities()).max() < 1e-9


@pytest.mark.parametrize("lowered", [False, True])
def test_every_export_prepares_the_probabilities(joint, lowered):
    circuit = joint.to_qiskit(lowered=lowered)
    assert circuit.num_clbits == 0
    assert_prepares(circuit, joint)
    assert_prepares(transpile(circuit, basis_gates=["cx", "u"]), joint)
    assert_prepares(qasm3.loads(joint.to_qasm(lowered=lowered)), joint)
    function = joint.to_pennylane(measure=True, lowered=lowered)
    found = qml.QNode(function, qml.device("default.qubit"))(range(joint.n_qubits))
    in_qiskit_order = found.reshape((2,) * joint.n_qubits).T.ravel()
    assert np.abs(in_qiskit_order - joint.probabilities()).max() < 1e-9


def test_a_fit_with_gaps_and_every_kind_of_column_exports_exactly():
    joint = fit_joint(with_gaps(mixed_table()), max_qubits=11)
    assert joint.n_qubits == 11
    assert_prepares(joint.to_qiskit(), joint)
    assert_prepares(joint.to_qiskit(lowered=True), joint)


def test_readings_mean_what_qubits_and_states_say(joint, survey, conditional):
    assert joint.qubits == {"smokes": [0], "town": [1, 2], "visits": [3, 4, 5], "coughs": [6]}
    model = conditional({})
    assert model.sum() == pytest.approx(1, abs=1e-12)  # nothing is left for unused states
    for name in survey:
        shares = survey[name].value_counts(normalize=True)
        assert (model.groupby(name).sum() - shares).abs().max() < 0.02


def test_lowering_saves_two_qubit_gates(joint):
    assert joint.cost().qubits == 7
    assert 0 < joint.cost(lowered=True).two_qubit_gates < joint.cost().two_qubit_gates
    with pytest.raises(QimputeError, match="max_qubits=5"):
        joint.cost("fake_manila")


def test_words_and_drawings_name_the_columns(joint):
    assert "town: q[1] q[2]\n  00  Elm\n" in joint.describe()
    assert "The target [smokes = yes] reads 1" in joint.describe()
    assert "coughs = yes" in joint.diagram()
    assert any("town, bit 1" in text.get_text() for text in joint.diagram("figure").axes[0].texts)
    with pytest.raises(QimputeError, match="figure"):
        joint.diagram("mpl")


def test_following_the_words_gives_each_rows_probability(joint, conditional):
    def holds(test, row):
        name, sign, rest = test.split(" ", 2)
        if sign in ("=", "in"):
            return row[name] in rest.strip("{}").split(", ")
        ranges = (re.findall(r"(>|<=) ([\d.]+)", part) for part in test.split(", or "))
        return any(all((row[name] > float(x)) == (s == ">") for s, x in own) for own in ranges)

    sections = re.findall(r"QUBIT (\d+)\n.*?angle (\S+),(.*?)The target", joint.describe(), re.S)
    assert not any(", bit" in steps for _, _, steps in sections)
    for row in conditional({}).reset_index().to_dict("records"):
        reading, probability = {}, 1.0
        for name, qubits in joint.qubits.items():
            state = int(row[name]) if name == "visits" else joint.states[name].index(row[name])
            reading |= zip(qubits, f"{state:0{len(qubits)}b}", strict=True)
        for qubit, base, steps in sections:
            angle = float(base) + sum(
                float(size) * (1 if verb == "Add" else -1)
                for verb, size, tests in re.findall(r"(Add|Subtract) (\S+) if (.*)", steps)
                if all(holds(test, row) for test in re.findall(r"\[(.*?)\]", tests))
            )
            probability *= (np.sin if reading[int(qubit)] == "1" else np.cos)(angle) ** 2
        assert probability == pytest.approx(row["p"], abs=1e-5)


def test_the_angles_can_be_left_open(joint):
    trainable = joint.to_qiskit(parameters=True)
    assert_prepares(trainable.assign_parameters(joint.angles), joint)
    moved = joint.angles + np.random.default_rng(0).normal(0, 0.1, len(joint.angles))
    node = qml.QNode(joint.to_pennylane(parameters=True, measure=True), qml.device("default.qubit"))
    found = node(moved).reshape((2,) * joint.n_qubits).T.ravel()
    assert found == pytest.approx(Statevector(trainable.assign_parameters(moved)).probabilities())
    assert np.abs(found - joint.probabilities()).max() > 0.01
    with pytest.raises(QimputeError, match="no parameters"):
        joint.to_qiskit(parameters=True, lowered=True)


def test_labels_stay_comments_in_qasm(survey):
    odd = survey[["smokes", "town"]].replace({"Elm": "Elm\nx q[0];"})
    joint = fit_joint(odd.rename(columns={"smokes": "*/\nreset q;"}))
    assert_prepares(qasm3.loads(joint.to_qasm()), joint)


def test_a_pickle_is_the_same_circuit(joint):
    again = pickle.loads(pickle.dumps(joint))
    assert isinstance(again, JointCircuit)
    assert again.to_qasm() == joint.to_qasm()
