"""The two ends of a fill, for those who run the circuits themselves: input bits, and values."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Floats, Indices
from qimpute.errors import QimputeError, listed
from qimpute.fills.filler import Filler
from qimpute.model.best_guesses import BestGuesses, ReadyRows
from qimpute.model.column_model import ColumnModel
from qimpute.model.given import Given
from qimpute.model.table_model import TableModel
from qimpute.model.table_rows import OwnCellHidden
from qimpute.model.valid_cells import Guesses, as_cells, warn_of_broken
from qimpute.planning.plan import Plan
from qimpute.relations.system import columns_of
from qimpute.tables.cells import Cells, unusable
from qimpute.tables.new_cells import as_new_cells
from qimpute.tables.storage import named_type

# A simulator's sum of squared amplitudes may pass 0 or 1 by rounding, even in single precision.
_ROUNDING = 1e-6


def input_bits(
    filler: Filler, table: Any, column: Any, rows: Indices | None = None, spread: bool = False
) -> list[Bits]:
    """Rows by inputs for each of the column's circuits, as if each row's own cell were a gap."""
    at = _position(filler.plan, column, "encode(X, column)")
    frame, _, cells = located = filler.locate(table)
    filler.warn_of_surprises(located)
    rows = np.arange(len(frame)) if rows is None else rows
    circuits = filler.model.wired_circuits(at, spread)
    bits = [np.empty((len(rows), len(wired.conditions)), dtype=bool) for wired in circuits]
    start = 0
    for batch in _batches(filler.model, cells, at, rows):
        signals = batch.signals(at, np.arange(len(batch.rows)))
        for own, wired in zip(bits, circuits, strict=True):
            own[start : start + len(signals)] = wired.bits(signals)
        start += len(signals)
    return bits


def fills_from(filler: Filler, column: Any, shares: Any, table: Any = None) -> Any:
    """A fill per row, from each circuit's p(1): a column like the table's, or else an array."""
    target = _position(filler.plan, column, "decode(column, shares, X)")
    own = filler.model.models[target]
    shares = _checked_shares(shares, own)
    n_rows = shares.shape[1]
    if table is None:
        _refuse_if_rows_matter(filler.plan, target)
        values = own.read(lambda qubit, rows: shares[qubit, rows], n_rows)
        return _as_array(own, own.column.valid(values))

    frame, places, cells = filler.locate(table)
    if len(frame) != n_rows:
        raise QimputeError(
            f"X has {len(frame):,} row(s), but there are shares for {n_rows:,}. Pass the table "
            "that was given to encode, and a share for each of its rows."
        )
    guesses = {target: _settled(filler.model, cells, target, shares)} if n_rows else {}
    fills = as_cells(filler.plan, cells, guesses)
    filled = frame.filled({places[at]: fill for at, fill in fills.items()})
    return _column_of(filled, places[target])


def _position(plan: Plan, column: Any, call: str) -> int:
    """Returns the column's position. `encode` and `decode` order their arguments differently."""
    if not isinstance(column, Hashable) or len(getattr(column, "shape", ())):
        raise QimputeError(
            f"column must be a name or a position, not a {type(column).__name__}. The order of "
            f"the arguments is {call}."
        )
    return plan.target(column)


def _batches(
    model: TableModel, cells: Mapping[int, Cells], target: int, rows: Indices
) -> Iterator[ReadyRows]:
    table, order = OwnCellHidden(model.plan, cells, target), model.plan.relations.order
    # Related gaps are settled one after another, so the others bear on this column's fill.
    related = [at for at in order if at in model.models] if target in order else []
    for part in model.batches(rows):
        wanted = {at: cells[at].gaps[part] for at in sorted({*related, target})}
        yield model.batch(table, part, wanted | {target: np.ones(len(part), dtype=bool)})


def _given(batch: ReadyRows, target: int, shares: Floats, at: int, rows: Indices) -> Given:
    """Reads the target's circuits from the shares, and those of related columns in closed form."""
    lines = iter(shares[:, batch.rows[rows]])
    return batch.given(at, rows, (lambda circuit, bits: next(lines)) if at == target else None)


def _settled(model: TableModel, cells: Mapping[int, Cells], at: int, shares: Floats) -> Guesses:
    parts, kept = [], model.plan.relations.kept
    n_broken = np.zeros(len(kept), dtype=int)
    for batch in _batches(model, cells, at, np.arange(shares.shape[1])):
        reader = BestGuesses(batch.completion, partial(_given, batch, at, shares), n_jobs=1)
        rows, values = batch.completion.finish(reader)[at]
        parts.append((batch.rows[rows], values))
        n_broken += batch.completion.n_broken
    warn_of_broken(model.plan, n_broken * [at in columns_of(it) for it in kept])
    return Guesses(*map(np.concatenate, zip(*parts, strict=True)))


def _refuse_if_rows_matter(plan: Plan, at: int) -> None:
    name = plan.names[at]
    if at in plan.relations.order:
        relations = [it for it in plan.relations.kept if at in columns_of(it)]
        cause = f"its row, through {listed([it.in_words(plan.columns) for it in relations])}"
    elif at in plan.structure.constants:
        cause = "its group, whose rows all have one value"
    else:
        return
    raise QimputeError(
        f"A fill of {name!r} also depends on {cause}. Pass the table that was given to encode: "
        f"decode({name!r}, shares, X)."
    )


def _checked_shares(shares: Any, model: ColumnModel) -> Floats:
    """Returns the shares as a matrix of circuits by rows."""
    n_circuits = len(model.qubits)
    expected = (
        f"Column {model.column.name!r} has {n_circuits} circuit(s), so shares must be a list of "
        f"{n_circuits} array(s) with one p(1) per row"
    )
    try:
        given = np.asarray(list(shares) if isinstance(shares, Iterator) else shares)
        if given.dtype.kind not in "biufO":
            raise TypeError
        given = given.astype(float)
    except (TypeError, ValueError):
        raise QimputeError(f"{expected}. These differ in length, or are no real numbers.") from None
    if given.ndim == 1 and n_circuits == 1:
        given = given[None]
    if given.ndim != 2 or len(given) != n_circuits:
        hint = " Transpose them." if given.ndim == 2 and given.shape[1] == n_circuits else ""
        raise QimputeError(f"{expected}, but their shape is {given.shape}.{hint}")
    if len(wrong := np.argwhere(~((given >= -_ROUNDING) & (given <= 1 + _ROUNDING)))):
        circuit, row = wrong[0].tolist()
        way_out = "Divide counts by the shots, and clip mitigated values"
        if np.isnan(given[circuit, row]):
            way_out = "Measure that row, or leave it out"
        raise QimputeError(
            f"A share must be from 0 to 1, but circuit {circuit} has {given[circuit, row]:g} in "
            f"row {row}. {way_out}."
        )
    return given.clip(0, 1)


def _as_array(model: ColumnModel, values: Floats) -> NDArray[Any]:
    """Returns the values in the type that the column had at the fit."""
    if not len(values):
        return np.empty(0)
    kind = named_type(model.column.stored_as)
    gaps = unusable(np.ones(len(values), dtype=bool), kind)
    fills = as_new_cells(model.column, gaps, np.arange(len(values)), values)
    # NumPy's times have no zone.
    if isinstance(fills.cells, list) or getattr(kind, "tz", None):
        return fills.objects()
    return np.array(fills.cells.to_numpy(zero_copy_only=False))


def _column_of(table: Any, place: int) -> Any:
    if hasattr(table, "iloc"):
        return table.iloc[:, place]
    if isinstance(table, np.ndarray):
        return table[:, place]
    return table.to_series(place) if hasattr(table, "to_series") else table.column(place)
