"""Which qubits hold which column, and what their readings mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import xlogy

from qimpute.arrays import Bits, Codes, Floats
from qimpute.circuit.gates import Gate
from qimpute.errors import QimputeError, listed
from qimpute.tables.kinds.column import MISSING, Column
from qimpute.tables.kinds.label_column import LabelColumn
from qimpute.tables.kinds.number_column import NumberColumn

# All 2^n probabilities are held in memory, which here takes 134 MB.
MAX_QUBITS = 24
# Finer bins multiply the angles to fit, and seldom have the rows to pay for them.
_DEFAULT_BINS = 8
# A bin keeps this many of its observed values, at evenly spaced ranks, to draw from.
_VALUES_PER_BIN = 128


@dataclass(frozen=True)
class ColumnQubits:
    """The qubits of the column at `position`, most significant first."""

    position: int
    column: Column
    qubits: range
    n_states: int
    # For a number: the upper end of each bin but the last, and bins by values to draw from.
    edges: Floats
    bin_values: Floats

    def states(self, values: Floats) -> Codes:
        """Return each value's code or bin, and MISSING at a gap."""
        states = values if isinstance(self.column, LabelColumn) else self.edges.searchsorted(values)
        return np.where(np.isnan(values), MISSING, states).astype(np.int32)

    def values(self, states: Codes, rng: np.random.Generator) -> Floats:
        if isinstance(self.column, LabelColumn):
            return states.astype(float)
        return self.bin_values[states, rng.integers(_VALUES_PER_BIN, size=len(states))]

    def reading(self, state: int) -> Gate:
        """What each of the qubits reads in this state."""
        return tuple((qubit, state >> (self.qubits[-1] - qubit) & 1) for qubit in self.qubits)

    def forks(self) -> list[Gate]:
        """The readings of the first few qubits that end in a 1 which could have been a 0.

        There is one for each state but the first. After any other readings the next qubit stays 0,
        so that no shot spells a state which the column lacks.
        """
        forks = []
        for state in range(1, self.n_states):
            trailing_zeros = (state & -state).bit_length() - 1
            forks.append(self.reading(state)[: len(self.qubits) - trailing_zeros])
        return forks

    def qubit_names(self) -> list[str]:
        name = self.column.name
        if self.n_states == 2:
            equals = "= " if isinstance(self.column, LabelColumn) else ""
            return [f"{name} {equals}{self.meanings()[1]}"]
        return [f"{name}, bit {digit}" for digit in reversed(range(len(self.qubits)))]

    def meanings(self) -> list[object]:
        """Each state's label, or its bin in words."""
        if isinstance(self.column, LabelColumn):
            return list(self.column.levels)
        assert isinstance(self.column, NumberColumn)
        ends = [self.column.spelled(edge) for edge in self.edges.tolist()]
        if not ends:
            return ["any value"]
        between = [f"> {low} and <= {high}" for low, high in pairwise(ends)]
        return [f"<= {ends[0]}", *between, f"> {ends[-1]}"]


def lay_out(
    columns: Mapping[int, Column], values: Mapping[int, Floats], max_qubits: int, bins: int | None
) -> list[ColumnQubits]:
    """Give the columns consecutive qubits. Without `bins`, numbers get coarser until they fit."""
    cuts = {
        at: _best_cuts(column.edges, values[at], bins or _DEFAULT_BINS)
        for at, column in columns.items()
        if isinstance(column, NumberColumn)
    }
    sizes = {at: len(it.levels) for at, it in columns.items() if isinstance(it, LabelColumn)}
    sizes |= {at: len(own) + 1 for at, own in cuts.items()}
    while sum(map(_width, sizes.values())) > max_qubits:
        finest = max(reversed(cuts), key=lambda at: _width(sizes[at]), default=None)
        if bins or finest is None or sizes[finest] <= 2:
            widths = {column.name: _width(sizes[at]) for at, column in columns.items()}
            raise _too_many_qubits(widths, max_qubits, bins)
        sizes[finest] = 2 ** (_width(sizes[finest]) - 1)

    layout, first = [], 0
    for at, column in columns.items():
        edges = np.sort(cuts.get(at, [])[: sizes[at] - 1])
        bin_values = _bin_values(edges, values[at]) if at in cuts else np.empty(0)
        qubits = range(first, first := first + _width(sizes[at]))
        layout.append(ColumnQubits(at, column, qubits, sizes[at], edges, bin_values))
    return layout


def states_of_shots(layout: Sequence[ColumnQubits], shots: Bits) -> Codes:
    """From shots by qubits to shots by columns. Noise can spell a state that a column lacks."""
    states = [shots[:, part.qubits] @ 2 ** np.arange(len(part.qubits))[::-1] for part in layout]
    return np.column_stack(states).astype(np.int32)


def joint_legend(layout: Sequence[ColumnQubits]) -> list[str]:
    """How to read a measurement as a row."""
    lines = []
    for part in layout:
        lines.append(f"{part.column.name}: {' '.join(f'q[{qubit}]' for qubit in part.qubits)}")
        for state, meaning in enumerate(part.meanings()):
            lines.append(f"  {state:0{len(part.qubits)}b}  {meaning}")
    return lines


def joint_too_wide(n_qubits: int, width: int) -> QimputeError:
    return QimputeError(
        f"The joint circuit has {n_qubits} qubits, but the device takes {width}. Fit with "
        f"max_qubits={width} (--max-qubits {width})."
    )


def _width(n_states: int) -> int:
    return max((n_states - 1).bit_length(), 1)


def _best_cuts(edges: Floats, values: Floats, n_bins: int) -> list[float]:
    """Choose edges one at a time, each the one that adds most entropy to the bins.

    So bins hold about equal counts, and a value that is very common gets a bin of its own.
    """
    ascending = np.sort(values[~np.isnan(values)])
    below = ascending.searchsorted(edges, side="right")
    cuts: list[float] = []
    ends = np.array([0, len(ascending)])
    while len(cuts) < n_bins - 1 and len(edges):
        after = ends.searchsorted(below).clip(min=1)
        left, right = below - ends[after - 1], ends[after] - below
        gains = xlogy(left + right, left + right) - xlogy(left, left) - xlogy(right, right)
        best = gains.argmax()
        if not (left[best] and right[best]):
            break
        cuts.append(edges[best])
        ends = np.insert(ends, after[best], below[best])
    return cuts


def _bin_values(edges: Floats, values: Floats) -> Floats:
    ascending = np.sort(values[~np.isnan(values)])
    ranks = (np.arange(_VALUES_PER_BIN) + 0.5) / _VALUES_PER_BIN
    bins = np.split(ascending, ascending.searchsorted(edges, side="right"))
    return np.array([members[(ranks * len(members)).astype(int)] for members in bins])


def _too_many_qubits(widths: dict[str, int], max_qubits: int, bins: int | None) -> QimputeError:
    needed = sum(widths.values())
    widest = [f"{name!r} ({widths[name]})" for name in sorted(widths, key=lambda n: -widths[n])]
    ways = ["Name fewer columns in `columns` (--columns)"]
    if bins and bins > 2:
        ways.append("lower `bins` (--bins)")
    if needed <= MAX_QUBITS:
        ways.append(f"pass max_qubits={needed} (--max-qubits {needed})")
    return QimputeError(
        f"A row of this table needs {needed:,} qubits, but max_qubits is {max_qubits}, and can be "
        f"at most {MAX_QUBITS}. The widest columns are {listed(widest)}. {', or '.join(ways)}."
    )
