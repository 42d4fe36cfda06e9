"""The distribution to fit, from probabilities or from a sample of bit strings."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qimpute.arrays import Floats
from qimpute.errors import QimputeError

Samples: TypeAlias = ArrayLike | Iterable[str] | Mapping[str, float]

MAX_INPUTS = 24


def check_input_count(n_inputs: int) -> None:
    if n_inputs > MAX_INPUTS:
        raise QimputeError(
            f"A distribution on {n_inputs} inputs exceeds the limit of N = {MAX_INPUTS}, since all "
            "2^N probabilities are held in memory. Use fewer inputs, or QuantumImputer for a table."
        )


def count_inputs(p1: NDArray[Any]) -> int:
    return len(p1).bit_length() - 1


def checked_probabilities(p1: ArrayLike) -> Floats:
    """A flat array of 2^N values, each in [0, 1] or NaN, and not all NaN."""
    expected = (
        "Expected a flat list of 2^N numbers, p(1|n) for each input n. "
        "Pass bit strings or rows of bits as samples=..."
    )
    try:
        given = np.asanyarray(p1)
    except ValueError:
        raise QimputeError(f"The probabilities are ragged. {expected}") from None
    if given.ndim != 1:
        raise QimputeError(f"The probabilities have shape {given.shape}. {expected}")
    if len(given) == 0 or len(given).bit_count() != 1:
        raise QimputeError(
            f"Got {len(given):,} probabilities, but their number must be a power of two: one for "
            "each of the 2^N inputs. Give NaN for an input that was not seen."
        )
    check_input_count(count_inputs(given))
    values = _as_floats(given)
    if values is None:
        raise QimputeError(f"The probabilities are not all real numbers. {expected}")
    outside = np.flatnonzero((values < 0) | (values > 1))
    if len(outside):
        raise QimputeError(
            f"Probabilities must lie in [0, 1], but p(1|{outside[0]}) is {values[outside[0]]}. "
            "Give NaN for an input that was not seen."
        )
    if np.isnan(values).all():
        raise QimputeError("Every probability is NaN. At least one input must have been seen.")
    return values


def _as_floats(given: NDArray[Any]) -> Floats | None:
    # NumPy would read the bit string "001" as the number 1.
    holds_text = given.dtype == object and any(isinstance(item, str) for item in given.flat)
    if given.dtype.kind not in "biufO" or holds_text:
        return None
    try:
        return np.ma.filled(given.astype(np.float64, copy=False), np.nan)
    except (TypeError, ValueError):
        return None


def target_distribution(p1: ArrayLike | None, samples: Samples | None) -> Floats:
    """Return `p1`, checked, or the share of ones among each input's samples: NaN if it has none.

    That is the paper's preprocessing: every input that occurs counts the same, however often.
    """
    if p1 is not None and samples is None:
        return checked_probabilities(p1)
    if p1 is not None or samples is None:
        raise QimputeError("Give exactly one of p1, the probabilities p(1|n), and samples.")
    rows = _bit_rows(samples)
    counts = _checked_counts(samples) if isinstance(samples, Mapping) else np.ones(len(rows))
    n_inputs = rows.shape[1] - 1
    check_input_count(n_inputs)
    indices = input_indices(rows)
    totals = np.bincount(indices, counts, minlength=2**n_inputs)
    ones = np.bincount(indices, counts * rows[:, -1], minlength=2**n_inputs)
    return np.divide(ones, totals, out=np.full(2**n_inputs, np.nan), where=totals > 0)


def input_indices(samples: NDArray[Any]) -> NDArray[np.int64]:
    """The index n of each sample's input bits, which are all but its last."""
    return samples[:, :-1] @ (1 << np.arange(samples.shape[1] - 1))


def _checked_counts(samples: Mapping[str, float]) -> Floats:
    counts = _as_floats(np.fromiter(samples.values(), dtype=object))
    if counts is None or not (np.isfinite(counts) & (counts >= 0)).all() or not counts.any():
        raise QimputeError("The samples' counts must be numbers from 0, and not all 0.")
    return counts


def _bit_rows(samples: Any) -> NDArray[np.bool_]:
    expected = "Each sample is N input bits and then the target's bit, like '0110' or [0, 1, 1, 0]."
    if isinstance(samples, str | bytes) or not isinstance(samples, Iterable):
        raise QimputeError(f"samples must be a list of samples, not {samples!r}. {expected}")
    try:
        rows = np.asarray(samples if hasattr(samples, "__array__") else list(samples))
        if rows.ndim == 1 and all(isinstance(row, str) for row in rows):
            rows = np.array([[{"0": 0, "1": 1}.get(bit, -1) for bit in row] for row in rows])
    except ValueError:
        raise QimputeError(f"The samples differ in length. {expected}") from None
    if rows.size == 0:
        raise QimputeError(f"There are no samples. {expected}")
    if rows.ndim != 2:
        raise QimputeError(f"The samples have shape {rows.shape}. {expected}")
    values = rows if rows.dtype.kind in "biuf" else _as_floats(rows)
    if values is None:
        raise QimputeError(f"The samples hold something other than 0 and 1. {expected}")
    wrong = np.flatnonzero(((values != 0) & (values != 1)).any(axis=1))
    if len(wrong):
        raise QimputeError(f"Sample {wrong[0]} holds something other than 0 and 1. {expected}")
    return values == 1
