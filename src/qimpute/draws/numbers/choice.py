"""Choosing a number's shape by how well it draws cells that were held out."""

from collections.abc import Callable

import numpy as np

from qimpute.arrays import Floats
from qimpute.draws.numbers.shapes import Shape, shapes_to_try
from qimpute.draws.numbers.step import NumberStep
from qimpute.draws.steps import Dice, Examples
from qimpute.fitting.learners import Learner
from qimpute.tables.kinds.number_column import NumberColumn

# With fewer rows no shape can prove itself, and more only cost time.
_MIN_ROWS, _MAX_ROWS = 120, 3000
_HELD_OUT = 0.35
_DRAWS = 12
# More qubits cost time and certainty, so a shape must win by this share and by so many standard
# errors.
_WORTHWHILE, _CLEAR = 0.05, 2.5


def best_shape(
    column: NumberColumn,
    step_for: Callable[..., NumberStep],
    learner: Learner,
    examples: Examples,
    rng: np.random.Generator,
) -> Shape:
    """`step_for` makes a step from its `observed` values and its `shape`."""
    if len(examples.values) < _MIN_ROWS:
        return Shape()
    rows = rng.permutation(len(examples.values))[:_MAX_ROWS]
    held_out, learnt = map(examples.take, np.split(rows, [int(_HELD_OUT * len(rows))]))
    truth, each = column.positions(held_out.values), np.arange(len(held_out.values))

    def losses(shape: Shape) -> Floats:
        """Each held-out cell's continuous ranked probability score."""
        step = step_for(observed=learnt.values, shape=shape)
        sampler = step.fit(learner, learnt, held_out.signals, Dice(rng), []).sampler
        drawn = sampler.draw(np.repeat(each, _DRAWS))
        ascending = np.sort(column.positions(drawn).reshape(-1, _DRAWS), axis=1)
        half_spread = ascending @ np.arange(1 - _DRAWS, _DRAWS, 2) / (_DRAWS * (_DRAWS - 1))
        return np.abs(ascending - truth[:, None]).mean(axis=1) - half_spread

    best, *others = shapes_to_try(column, examples.values)
    plain = losses(best)
    most = _WORTHWHILE * plain.mean()
    for shape in others:
        gains = plain - losses(shape)
        if gains.mean() > max(most, _CLEAR * gains.std() / len(gains) ** 0.5):
            best, most = shape, gains.mean()
    return best
