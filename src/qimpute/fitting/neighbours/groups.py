"""Measures of a cell's group, shrunk by how much groups differ."""

from collections.abc import Sequence

import numpy as np

from qimpute.arrays import Floats, Indices
from qimpute.bits.neighbours.measures import Measure
from qimpute.bits.neighbours.series import Line, Surroundings

# The rows' worth by which a mean may be shrunk: nearly none, up to groups that do not differ.
_SHRINKAGE = (0.01, 1000.0)
_MAX_SLOPES = 2
# Means or slopes differ between groups if their spread is this many standard errors above chance.
_CLEAR = 2.0


def standardised(lines: Floats) -> Floats:
    """Returns lines of mean 0 and length 1, with 0 at gaps, whose products are correlations."""
    known = ~np.isnan(lines)
    filled = np.where(known, lines, 0)
    counts = np.maximum(known.sum(axis=-1, keepdims=True), 1)
    centred = (filled - filled.sum(axis=-1, keepdims=True) / counts) * known
    return centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + 1e-12)


def group_mean(around: Surroundings, line: Line) -> Measure:
    series = around.neighbourhood.line(line)
    known = np.flatnonzero(~np.isnan(series))[: 5 * len(around.places) + 1000]
    groups = around.neighbourhood.arrangement.groups[known]
    numbers = float(series[known].mean()), _shrinkage(series[known], groups)
    return Measure("group mean", line, numbers)


def group_measures(
    around: Surroundings, own: list[Line], partners: Sequence[Line]
) -> list[Measure]:
    """Returns measures of a cell's group, or none if the groups do not differ in the column.

    With a random intercept, a cell's best predictor is linear in these and its own row.
    """
    hood, places = around.neighbourhood, around.places
    constants = hood.arrangement.structure.constants
    groups = np.unique(hood.arrangement.groups[places], return_inverse=True)[1]
    means = {line: group_mean(around, line) for line in partners}
    xs = [np.nan_to_num(hood.completed(line)[places] - means[line].numbers[0]) for line in partners]
    ys = np.column_stack([hood.line(line)[places] for line in own])
    varying = [it for it in zip(partners, xs, strict=True) if it[0].column not in constants]
    tried = varying[: 2 * _MAX_SLOPES] if len(own) == 1 else []
    slopes = [_slope(line, means[line].numbers[0], x, ys[:, 0], groups) for line, x in tried]
    if not any(slopes) and not any(_differ(y, groups) for y in [*ys.T, *_residuals(ys, xs).T]):
        return []
    residuals = _residuals(ys, [*xs, *(it.taken(around) for it in means.values())])
    shrinkage = min(_shrinkage(line, groups) for line in residuals.T)
    measures = [Measure("company", own[0], (shrinkage,))]
    for line, y in zip(own, ys.T, strict=True):
        measures.append(Measure("others", line, (float(y.mean()), shrinkage)))
    measures += [Measure("others", line, (means[line].numbers[0], shrinkage)) for line in partners]
    measures += [means[line] for line, _ in varying]
    return measures + list(filter(None, slopes))[:_MAX_SLOPES]


def _residuals(ys: Floats, xs: list[Floats]) -> Floats:
    terms = np.column_stack([np.ones(len(ys)), *xs])
    return np.asarray(ys - terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ ys)[0])


def _differ(values: Floats, groups: Indices) -> bool:
    """Whether the groups' means differ by more than chance, by an F-test. Few rows cannot tell."""
    between, within = groups.max(), len(values) - groups.max() - 1
    if within < 10 or not between:
        return bool(between)
    noise = np.sum(_within(values, groups) ** 2) / within
    excess = (len(values) * values.var() - noise * (within + between)) / between
    return bool(excess > _CLEAR * noise * np.sqrt(2 / between + 2 / within))


def _within(values: Floats, groups: Indices) -> Floats:
    return values - (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


def _shrinkage(values: Floats, groups: Indices) -> float:
    """The variance within groups over that between them, by analysis of variance."""
    sizes = np.bincount(groups)
    n_rows, n_groups = len(values), np.count_nonzero(sizes)
    if not 1 < n_groups < n_rows:
        return 1.0
    squares = np.sum(_within(values, groups) ** 2)
    within = squares / (n_rows - n_groups)
    excess = n_rows * values.var() - squares - (n_groups - 1) * within
    between = excess / (n_rows - sizes @ sizes / n_rows)
    return float(np.clip(within / between, *_SHRINKAGE)) if between > 0 else _SHRINKAGE[1]


def _slope(line: Line, usual: float, x: Floats, y: Floats, groups: Indices) -> Measure | None:
    """Returns a random slope's measure, if groups' slopes differ by more than errors explain."""
    own_usual, x, y = float(y.mean()), _within(x, groups), _within(y, groups)
    xx = np.bincount(groups, x * x)
    informed = xx > 1e-9
    freedom = len(x) - len(xx) - informed.sum()
    if informed.sum() < 5 or freedom < 10:
        return None
    slope, xx = float(x @ y / (x @ x)), xx[informed]
    explained = (np.bincount(groups, x * (y - slope * x))[informed] ** 2 / xx).sum()
    noise = max(np.sum((y - slope * x) ** 2) - explained, 1e-12) / freedom
    excess = explained / noise - (len(xx) - 1)
    if excess < _CLEAR * np.sqrt(2 * len(xx) * (1 + len(xx) / freedom)):
        return None
    # The noise over the slopes' variance, which is excess * noise / sum(xx).
    return Measure("group slope", line, (usual, own_usual, slope, float(xx.sum() / excess)))
