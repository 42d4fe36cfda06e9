"""Bayesian optimisation of a circuit's angles, from a noisy cost."""

import numpy as np
from threadpoolctl import ThreadpoolController

from qimpute.arrays import Floats
from qimpute.errors import require

# A Gaussian process says little before it has seen some points.
_RANDOM_STEPS = 10
# The library's 10,000 candidates and ten local searches would take most of each step's time.
_CANDIDATES = 500
_LOCAL_SEARCHES = 1


class BayesianSearch:
    """Proposes angles by expected improvement, under a Gaussian process of the costs so far."""

    def __init__(self, n_angles: int, rng: np.random.Generator) -> None:
        library = require("bayes_opt", "paper")
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        # Probabilities have period pi in every angle.
        bounds = {f"angle {index}": (0.0, np.pi) for index in range(n_angles)}
        self._space = library.TargetSpace(None, bounds, allow_duplicate_points=True)
        self._improvement = library.acquisition.ExpectedImprovement(xi=0.01)
        # One length scale for all angles, as one each costs many times more. It starts at half
        # of an angle's range. The white kernel is the shot noise.
        shape = kernels.Matern(np.pi / 2, (np.pi / 100, 10 * np.pi), nu=2.5)
        kernel = kernels.ConstantKernel(1.0, (1e-2, 1e2)) * shape + kernels.WhiteKernel(1e-2)
        self._process = GaussianProcessRegressor(kernel, normalize_y=True)
        self._random_state = np.random.RandomState(rng.integers(2**32))
        self._threads = ThreadpoolController()

    def propose(self) -> Floats:
        if len(self._space) < _RANDOM_STEPS:
            return self._random_state.uniform(0, np.pi, self._space.dim)
        # The matrices are small, so more threads only add overhead, and rounding that varies.
        with self._threads.limit(limits=1):
            return self._improvement.suggest(
                self._process,
                self._space,
                n_random=_CANDIDATES,
                n_smart=_LOCAL_SEARCHES,
                random_state=self._random_state,
            )

    def record(self, angles: Floats, cost: float) -> None:
        self._space.register(angles, -cost)  # The library maximises.
