import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import Statevector

from qimpute import fit_joint


@pytest.fixture(scope="session")
def survey():
    """Seven qubits, lopsided so that a wrong bit order shows. Two columns have unused states."""
    rng = np.random.default_rng(0)
    base = rng.normal(size=600)

    def noisy():
        return base + 0.7 * rng.normal(size=len(base))

    return pd.DataFrame(
        {
            "smokes": np.where(noisy() > 0.8, "yes", "no"),
            "town": np.array(["Ash", "Elm", "Oak"])[np.digitize(noisy(), [-1.0, 0.6])],
            "visits": np.digitize(noisy(), [-1.2, -0.5, 0.4, 1.5]).astype(float),
            "coughs": np.where(noisy() > -0.4, "yes", "no"),
        }
    )


@pytest.fixture(scope="session")
def joint(survey):
    return fit_joint(survey)


@pytest.fixture(scope="session")
def conditional(joint):
    """The rows that agree with some cells, and their probabilities, from Qiskit's state alone."""
    state = Statevector(joint.to_qiskit()).probabilities()
    rows = []
    for index, probability in enumerate(state):
        codes = {
            name: int("".join(str(index >> qubit & 1) for qubit in qubits), 2)
            for name, qubits in joint.qubits.items()
        }
        if all(code < len(joint.states[name]) for name, code in codes.items()):
            labels = {name: joint.states[name][code] for name, code in codes.items()}
            rows.append(labels | {"visits": float(codes["visits"]), "p": probability})
    everything = pd.DataFrame(rows)

    def given(cells):
        agrees = (everything[list(cells)] == pd.Series(cells, dtype=object)).all(axis=1)
        return everything[agrees].set_index(list(joint.qubits)).p

    return given


@pytest.fixture(scope="session")
def repeated(survey):
    """A table of rows that have only these cells."""

    def build(cells, n_rows):
        row = {name: cells.get(name) for name in survey}
        return pd.DataFrame([row] * n_rows).astype({"visits": float})

    return build


@pytest.fixture(scope="session")
def check_draws(conditional):
    """Every row's share must be within five standard errors of its conditional probability."""

    def check(drawn, cells):
        expected = conditional(cells) / conditional(cells).sum()
        counts = drawn.value_counts().reindex(expected.index, fill_value=0)
        assert counts.sum() == len(drawn)
        errors = np.sqrt(len(drawn) * expected * (1 - expected) + 1)
        assert ((counts - len(drawn) * expected).abs() < 5 * errors).all()

    return check
