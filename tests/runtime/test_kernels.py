import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import mixed_table

from qimpute import QimputeError, QuantumImputer, multiple_impute
from qimpute.model.angle_sum import AngleSum, Forest
from qimpute.runtime import compiler, kernels
from qimpute.runtime.lookups import n_below, picked_cells

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(0, 70), st.booleans())
def test_counts_are_those_of_numpy(seed, length, or_equal):
    rng = np.random.default_rng(seed)
    ascending = np.sort(rng.integers(20, size=length)).astype(float)
    values = np.append(rng.integers(-2, 23, 150), [np.inf, -np.inf, np.nan])
    expected = np.searchsorted(ascending, values[:-1], "right" if or_equal else "left")
    assert n_below(ascending, values, or_equal=or_equal).tolist() == [*expected, -1]


def test_an_array_may_be_strided_read_only_or_narrower_but_not_wider():
    matrix, rows = np.arange(48, dtype=np.int32).reshape(6, 8), np.array([2, 0, 2])
    frozen = np.frombuffer(matrix.tobytes(), np.int32).reshape(6, 8)
    for given_as in matrix.T, matrix[::2, ::-2], frozen, matrix.astype(np.int8):
        assert picked_cells(given_as, rows).tolist() == given_as[:, rows].tolist()
    with pytest.raises(TypeError):
        picked_cells(matrix.astype(float), rows)


@pytest.mark.parametrize("row", [-1, 8])
def test_a_row_outside_the_matrix_is_refused(row):
    with pytest.raises(IndexError):
        picked_cells(np.zeros((2, 8), np.int32), np.array([row]))


def random_forest(rng, n_trees, n_leaves):
    nodes, roots = [], []
    for _ in range(n_trees):
        roots.append(len(nodes))
        leaves = [len(nodes)]
        nodes.append([0, 0, 0, 0])
        while len(leaves) < n_leaves:
            low, high = sorted(rng.integers(-1, 12, 2))
            nodes[leaves.pop(rng.integers(len(leaves)))] = [rng.integers(4), low, high, len(nodes)]
            leaves += [len(nodes), len(nodes) + 1]
            nodes += [[0, 0, 0, 0]] * 2
    return Forest(np.int32(roots), np.int32(nodes), rng.normal(size=len(nodes)))


@given(seeds, st.sampled_from([1, 5, 128, 129, 300]), st.sampled_from([23, 24, 256, 270]))
def test_an_angle_is_the_same_in_any_batch(seed, n_leaves, n_rows):
    """Many rows go through a tree in another way than few, unless it has over 256 nodes."""
    rng = np.random.default_rng(seed)
    forest = random_forest(rng, 3, n_leaves)
    levels = np.int32([[0, 1], [0, 3], *([1, code] for code in range(9))])
    qubit = AngleSum(0.3, levels=levels, level_angles=rng.normal(size=11), forest=forest)
    signals = rng.integers(-1, 12, (n_rows, 4), dtype=np.int32)
    angles = qubit.angles(signals)
    assert angles.tolist() == [qubit.angles(row[None])[0] for row in signals]
    expected = 0.3 + (signals[:, levels[:, 0]] == levels[:, 1]) @ qubit.level_angles
    for row in range(n_rows):
        for node in forest.roots:
            while forest.nodes[node, 3]:
                signal, low, high, child = forest.nodes[node]
                node = child + (not low <= signals[row, signal] <= high)
            expected[row] += forest.angles[node]
    assert angles == pytest.approx(expected)


@pytest.mark.skipif(compiler.variants() == ["plain"], reason="this processor has one library")
def test_every_processor_gets_the_same_fills_and_draws(monkeypatch):
    def results():
        kernels._declared.cache_clear()
        return QuantumImputer().fit_transform(table), multiple_impute(table, 1, sweeps=2)[0]

    table = mixed_table(300)
    quickest = results()
    with monkeypatch.context() as patch:
        patch.setattr(kernels, "_library", lambda: kernels._loaded("plain"))
        plain = results()
    kernels._declared.cache_clear()
    for one, other in zip(quickest, plain, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_a_missing_library_is_built_or_else_explained(monkeypatch, tmp_path):
    (source := tmp_path / "one.c").write_text(
        '#include "runtime/kernel.h"\nKERNEL one(void) { return 1; }'
    )
    monkeypatch.setattr(kernels, "SOURCES", [source])
    monkeypatch.setattr(kernels, "library_path", lambda variant: tmp_path / "built" / variant)
    with monkeypatch.context() as patch:
        patch.setattr(compiler, "_compilers", lambda: [["no-such-compiler"]])
        with pytest.raises(QimputeError, match="pip install ziglang"):
            kernels._loaded("plain")
    if compiler.working_compiler():
        assert kernels._loaded("plain").one() == 1


def test_filling_a_text_file_loads_no_heavy_library(penguins_path, tmp_path):
    heavy = {"scipy", "pandas", "sklearn", "joblib", "qimpute.draws"}
    arguments = ["qimpute", "fill", str(penguins_path), "-o", str(tmp_path / "filled.csv")]
    code = (
        "import atexit, sys; from qimpute.cli.main import run; "
        f"atexit.register(lambda: print({heavy} & set(sys.modules))); sys.argv = {arguments}; run()"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
