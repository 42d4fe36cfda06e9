"""The order of the columns along the chain."""

from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.special import xlogy

from qimpute.arrays import Codes, Indices


def chain_order(states: Codes) -> list[int]:
    """Outwards from the hub of the tree that joins the most related columns (Chow and Liu, 1968).

    A column that many others depend on then comes before them. Placed last, its one angle would
    have to combine all of their effects, and those seldom add up.
    """
    n_columns = states.shape[1]
    shared = np.zeros((n_columns, n_columns))
    for a, b in combinations(range(n_columns), 2):
        both = states[:, [a, b]].astype(np.intp)
        shared[a, b] = _shared_information(*both[(both >= 0).all(axis=1)].T)
    tree = minimum_spanning_tree(np.triu(1 + shared.max() - shared, k=1))
    hub = ((tree + tree.T).toarray() > 0).sum(axis=0).argmax()
    return breadth_first_order(tree, hub, directed=False, return_predecessors=False).tolist()


def _shared_information(first: Indices, second: Indices) -> float:
    """The mutual information, less what chance gives columns with so many states."""
    if not len(first):
        return 0.0
    pairs = first * (second.max() + 1) + second
    shares = [np.unique(own, return_counts=True)[1] / len(own) for own in (first, second, pairs)]
    of_first, of_second, of_pairs = (-xlogy(own, own).sum() for own in shares)
    chance = (len(shares[0]) - 1) * (len(shares[1]) - 1) / (2 * len(first))
    return float(of_first + of_second - of_pairs - chance)
