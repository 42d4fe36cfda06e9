"""A joint circuit's rules in words, which name labels and bins instead of their bits."""

from collections.abc import Iterator
from itertools import groupby

from qimpute.circuit.gates import Gate
from qimpute.circuit.registers import Term
from qimpute.circuit.words import as_instructions, term_in_words
from qimpute.distribution.joint.layout import ColumnQubits, joint_legend
from qimpute.distribution.joint.network import Network
from qimpute.messages import printable
from qimpute.tables.kinds.number_column import NumberColumn


def network_in_words(network: Network) -> str:
    sections = ["".join(f"{printable(line)}\n" for line in joint_legend(network.in_table_order))]
    for qubit, rules in network.rules.items():
        base, steps = sum(rule.delta for rule in rules if not rule.controls), []
        for controls, delta in sorted(rules, key=lambda rule: -abs(rule.delta)):
            if controls and delta:
                tests = list(_tests(network, controls))
                each = tuple((index, 1) for index in range(len(tests)))
                steps.append(term_in_words(Term(each, delta), tests))
        sections.append(f"QUBIT {qubit}\n{as_instructions(base, steps, network.names[qubit])}")
    return "\n".join(sections)


def _tests(network: Network, controls: Gate) -> Iterator[str]:
    """Per column, the states that agree with the controls on its qubits."""
    for part in network.in_table_order:
        if own := {control for control in controls if control[0] in part.qubits}:
            states = [state for state in range(part.n_states) if own <= set(part.reading(state))]
            yield f"{part.column.name} {_among(part, states)}"


def _among(part: ColumnQubits, states: list[int]) -> str:
    if not isinstance(part.column, NumberColumn) or not states:
        labels = [str(meaning) for state, meaning in enumerate(part.meanings()) if state in states]
        return f"= {labels[0]}" if len(labels) == 1 else f"in {{{', '.join(labels)}}}"
    ends, ranges = [None, *map(part.column.spelled, part.edges.tolist()), None], []
    for _, run in groupby(enumerate(states), key=lambda item: item[1] - item[0]):
        bins = [state for _, state in run]
        limits = (">", ends[bins[0]]), ("<=", ends[bins[-1] + 1])
        ranges.append(" and ".join(f"{sign} {end}" for sign, end in limits if end) or "is anything")
    return ", or ".join(ranges)
