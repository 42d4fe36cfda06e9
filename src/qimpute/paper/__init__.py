"""The source paper's distributions. Its experiments are run by the command `qimpute paper`."""

from qimpute.paper.distributions import gaussian, majority, random

__all__ = ["gaussian", "majority", "random"]
