"""The source paper's distributions and training. `qimpute paper` runs its experiments."""

from qimpute.paper.distributions import gaussian, majority, random
from qimpute.paper.measurements import train_from_measurements

__all__ = ["gaussian", "majority", "random", "train_from_measurements"]
