"""Which measures of other rows are worth a column's inputs."""

from collections.abc import Sequence

import numpy as np

from qimpute.arrays import Floats
from qimpute.bits.neighbours.measures import CYCLES, Measure
from qimpute.bits.neighbours.series import Line, Neighbourhood, Surroundings, line_values
from qimpute.fitting.neighbours.groups import group_mean, group_measures, standardised
from qimpute.tables.kinds.names import LABEL_KINDS, NUMBER_KINDS
from qimpute.tables.rows import WINDOW
from qimpute.tables.times import NANOSECONDS

# Of a label, so many features are followed through time and over groups.
_MAX_OWN_LINES = 6
# Other columns' lines: those that are tried, and those that are kept.
_MAX_TRIED, _MAX_PARTNERS = 24, 8
# So many cells are enough to choose by. They are taken in stretches, which keeps groups together.
_MAX_ROWS, _STRETCH = 20_000, 250
# Each measure of a whole group needs so many groups, or together they could tell which group it is.
_GROUPS_PER_MEASURE = 5
# A movement or a cycle is kept if its correlation is this many standard errors from zero.
_CLEAR = 3.0
# Gaps recur with a period if they are so many, and under this share has a known cell cycles away.
_MIN_RECURRING, _READABLE_SHARE = 20, 0.25
_DAY = float(NANOSECONDS["D"])
_CALENDAR = (_DAY, 7 * _DAY, 365.2425 * _DAY)


def chosen_measures(around: Surroundings, partners: Sequence[int]) -> list[Measure]:
    """Returns measures for the training cells `around`. In time, the interpolation comes first."""
    if (stride := len(around.places) // _MAX_ROWS) > 1:
        stretches = np.arange(len(around.places)) // _STRETCH
        around = around.take(np.flatnonzero(stretches % stride == 0))
    hood, at = around.neighbourhood, around.at
    structure, column = hood.arrangement.structure, hood.columns[at]
    own = _lines_of(hood, at)
    lines = _likely_partners(around, own, partners)
    if at in structure.constants:
        # Its circuits must read the same in all rows of a group.
        return [group_mean(around, line) for line in lines]
    measures = []
    if structure.time is not None and own:
        measures += _time_measures(around, own, lines)
    if column.kind in LABEL_KINDS and (structure.time is not None or len(column.widths) > len(own)):
        sorts = "label before", "label after"
        measures += [Measure(sort, Line(at), default=np.nan) for sort in sorts]
    if structure.group and own:
        n_measures = len(hood.arrangement.firsts) // _GROUPS_PER_MEASURE
        measures += group_measures(around, own, lines[: min(n_measures // 2, _MAX_PARTNERS)])
    return measures


def _lines_of(hood: Neighbourhood, at: int) -> list[Line]:
    return [Line(at, k) for k in range(min(len(hood.columns[at].widths), _MAX_OWN_LINES))]


def _likely_partners(around: Surroundings, own: list[Line], partners: Sequence[int]) -> list[Line]:
    """Ranks other columns' lines by how their values, or their steps, correlate with `own`."""
    hood, places = around.neighbourhood, around.places[:: len(around.places) // _MAX_ROWS + 1]
    lines = [line for at in partners for line in _lines_of(hood, at)]
    if not lines or not own:
        return []
    rows = hood.arrangement.order[[places, np.maximum(places - 1, hood.arrangement.starts[places])]]

    def levels_and_steps(chosen: list[Line]) -> list[Floats]:
        values = [line_values(hood.columns[at], k, hood.values[at][rows]) for at, k in chosen]
        pairs = np.array(values)
        return [standardised(pairs[:, 0]), standardised(pairs[:, 0] - pairs[:, 1])]

    both = zip(levels_and_steps(lines), levels_and_steps(own), strict=True)
    strengths = np.max([np.abs(theirs @ ours.T).max(axis=1) for theirs, ours in both], axis=0)
    best = np.argsort(-strengths, kind="stable")[:_MAX_TRIED].tolist()
    return [lines[k] for k in best if strengths[k]]


def _time_measures(around: Surroundings, own: list[Line], partners: list[Line]) -> list[Measure]:
    hood, first = around.neighbourhood, own[0]
    measures = []
    for line in own:
        usual = float(hood.line(line)[around.places].mean())
        measures += [Measure("interpolation", line, default=usual), Measure("nearby", line, (3,))]
    measures += [Measure("remoteness", first, default=1.0), Measure("nearer", first)]
    measures += [Measure("remote nearby", first, (reach,)) for reach in (2, 24)]
    if hood.columns[around.at].kind in NUMBER_KINDS:
        measures += [Measure("bend", first, (side,)) for side in (-1, 1)]
        measures += [Measure("trend", first)]
        measures += [Measure("nearby", first, (reach,)) for reach in (2, 12)]
    misses = standardised(hood.line(first)[around.places] - measures[0].taken(around))

    def clearest(tried: list[Measure], most: int) -> list[Measure]:
        root_n = len(misses) ** 0.5
        strengths = {it: abs(standardised(it.taken(around)) @ misses) * root_n for it in tried}
        clear = [it for it in tried if strengths[it] > _CLEAR]
        return sorted(clear, key=lambda it: -strengths[it])[:most]

    departures = [Measure("departure", line) for line in partners]
    # One that says little alone may still correct another's.
    measures += dict.fromkeys([*clearest(departures, _MAX_PARTNERS), *departures[:3]])
    for period in _periods(hood, first):
        waves = [
            Measure("wave", first, (period / k, shift))
            for k in (1, 2, 3)
            for shift in (0, 0.25)
            if period / k > 2 * hood.arrangement.structure.time_step
        ]
        if _gaps_recur(hood, first, period):
            measures += clearest(waves, 6)
        elif found := clearest([Measure("season", first, (period,)), *waves], 7):
            measures += found
            measures += [Measure(sort, first, (period,)) for sort in ("seasonal level", "phase")]
    return list(dict.fromkeys(measures))


def _gaps_recur(hood: Neighbourhood, line: Line, period: float) -> bool:
    """Returns whether gaps recur, as on every Sunday, so that they cannot read earlier cycles."""
    is_gap = np.isnan(hood.by_place(line.column))
    if np.count_nonzero(is_gap) < _MIN_RECURRING:
        return False
    lagged = np.array([hood.arrangement.shifted(k * period)[is_gap] for k in CYCLES])
    return bool(((lagged >= 0) & ~is_gap[lagged]).any(axis=0).mean() < _READABLE_SHARE)


def _periods(hood: Neighbourhood, line: Line) -> list[float]:
    """A day, a week and a year, or for plain numbers the lag at which steps repeat most."""
    arrangement, times = hood.arrangement, hood.arrangement.times
    step, time = arrangement.structure.time_step, arrangement.structure.time
    span = np.nanmax(times, initial=-np.inf) - np.nanmin(times, initial=np.inf)
    if time is not None and hood.columns[time].kind == "date":
        return [period for period in _CALENDAR if 2.5 * step < period < span / 1.5]
    in_one_group = np.diff(arrangement.groups[:_MAX_ROWS]) == 0
    steps = standardised(np.diff(hood.line(line)[:_MAX_ROWS]) * in_one_group)
    longest = min(int(np.median(arrangement.sizes)) // 2, WINDOW // 3, len(steps) // 2)
    if longest < 4:
        return []
    echoes = np.fft.irfft(np.abs(np.fft.rfft(steps, 2 * len(steps))) ** 2)
    # A slow drift echoes at every lag, so only a peak above its sides counts.
    lags = np.arange(3, longest)
    peaks = lags[(echoes[lags] > echoes[lags - 1]) & (echoes[lags] >= echoes[lags + 1])]
    peaks = peaks[echoes[peaks] > _CLEAR / len(steps) ** 0.5]
    if not len(peaks):
        return []
    # A multiple of the period echoes about as well as the period itself.
    strong = peaks[echoes[peaks] > 0.8 * echoes[peaks].max()]

    def sharpened(peak: int) -> int:
        """Returns the lag near a broad peak whose later echoes are strongest."""
        return max(peak, peak - 1, peak + 1, key=lambda lag: echoes[lag : 4 * lag : lag].sum())

    found = {sharpened(int(strong[0])), sharpened(int(peaks[echoes[peaks].argmax()]))}
    return [step * lag for lag in sorted(found)]
