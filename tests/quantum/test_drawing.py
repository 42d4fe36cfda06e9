import io
import re

import numpy as np
import pytest
from oracles import all_inputs, random_circuit, simulate

from qimpute import Circuit, QimputeError


def follow(description, bits):
    """Do what the words say."""
    first, *steps, _ = description.splitlines()
    angle = float(re.search(r"angle (\S+),", first)[1])
    for sentence in " ".join(steps).split(". "):
        conditions = re.findall(r"(not )?\[x(\d)\]", sentence)
        if sentence and all(bits[int(index)] == (not negated) for negated, index in conditions):
            verb, amount = sentence.split()[:2]
            if verb == "Replace":
                angle = np.pi / 2 - angle
            else:
                angle += {"Add": 1, "Subtract": -1}[verb] * float(amount)
    return np.sin(angle) ** 2


def test_following_the_words_gives_the_probabilities(rule_circuit):
    for circuit in rule_circuit(0, 4, [0, 1, 2, 4]), random_circuit(0), Circuit(4, angles=[0.4]):
        followed = [follow(circuit.describe(), bits) for bits in all_inputs(4)]
        np.testing.assert_allclose(followed, simulate(circuit, all_inputs(4)), atol=1e-4)


def test_text_drawing():
    circuit = Circuit(["a > 1", "b\n", "c"], [{0: 1, 2: 0}, [1]], [0.25, 0, -0.5], "y")
    assert circuit.draw().splitlines() == [
        "a > 1  q0 ───────────●─────────────",
        "  b\\n  q1 ───────────┼──●──────────",
        "    c  q2 ───────────○──┼──────────",
        "    y  q3 ──ry(0.5)──⊕──⊕──ry(-1)──",
    ]


def test_a_long_drawing_folds_and_keeps_every_gate(rule_circuit):
    text = rule_circuit(0, 100, [3] * 60).draw()
    assert max(map(len, text.splitlines())) < 130
    assert (text.count("⊕"), text.count("●") + text.count("○")) == (120, 360)


def test_a_figure_shows_names_as_they_are():
    name = r"$\frac{ 5% _"
    figure = Circuit([name], [[0]], [0.1, 0.2]).draw("figure")
    figure.savefig(io.BytesIO())
    assert f"{name}  q0" in [text.get_text() for text in figure.axes[0].texts]
    assert Circuit(0).draw("figure", lowered=True).axes[0].texts[1].get_text() == "ry(0)"


def test_impossible_drawings_are_refused(rule_circuit):
    with pytest.raises(QimputeError, match="Draw it as text"):
        rule_circuit(0, 200, [8] * 300).draw("figure")
    with pytest.raises(QimputeError, match="output must be"):
        Circuit(1).draw("mpl")
