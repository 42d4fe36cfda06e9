import inspect
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from oracles import simulate
from samples import mixed_table, with_gaps
from threadpoolctl import ThreadpoolController, threadpool_info

from qimpute import QimputeError, multiple_impute
from qimpute.draws.chains import running
from qimpute.model.column_model import LabelModel, NumberModel
from qimpute.options import OPTION_NAMES

TABLE = with_gaps(mixed_table(200))


@pytest.fixture(scope="module")
def draws():
    return multiple_impute(TABLE, m=3)


def test_tables_are_complete_differ_and_hold_valid_values(draws):
    assert len(draws) == len(draws[:]) == 3
    for table in draws:
        pd.testing.assert_frame_equal(table.mask(TABLE.isna()), TABLE)
        assert table.notna().all(axis=None)
        assert (table["date"] == table["date"].dt.normalize()).all()
    assert (draws[0] != draws[-1]).any().all()
    assert {name: trace.shape for name, trace in draws.traces.items()} == dict.fromkeys(
        TABLE, (3, 8)
    )
    assert draws.traces["float"][1, -1] == pytest.approx(
        draws[1]["float"][TABLE["float"].isna()].mean()
    )


def test_a_seed_decides_the_result_and_global_state_is_untouched(draws):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    again = multiple_impute(TABLE, m=2, n_jobs=1)
    unseeded = multiple_impute(TABLE, m=1, random_state=None)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    for first, second in zip(again, draws[:2], strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert not unseeded[0].equals(draws[0])


def test_chains_run_with_one_blas_thread_and_give_the_others_back(monkeypatch):
    numpy_blas = min(threadpool_info(), key=lambda pool: "numpy" not in pool["filepath"])
    pool = ThreadpoolController().select(filepath=numpy_blas["filepath"])
    seen, run = [], running.run_chain

    def recording(*arguments):
        seen.append(pool.info()[0]["num_threads"])
        return run(*arguments)

    monkeypatch.setattr(running, "run_chain", recording)
    with pool.limit(limits=2):
        multiple_impute(TABLE, m=2, sweeps=1, n_jobs=2)
        assert (seen, pool.info()[0]["num_threads"]) == ([1, 1], 2)


def test_changing_the_input_or_a_result_does_not_reach_the_draws():
    table = TABLE[["float", "step"]].to_numpy(copy=True)
    draws = multiple_impute(table, m=1)
    expected = draws[0].copy()
    table[:] = 0
    draws[0][:] = 0
    np.testing.assert_array_equal(draws[0], expected)


def test_memory_does_not_grow_by_a_table_per_imputation():
    table = np.random.default_rng(0).normal(size=(3000, 10))
    table[:30, 0] = np.nan
    multiple_impute(table, m=1, sweeps=1)
    tracemalloc.start()
    draws = multiple_impute(table, m=20, sweeps=1)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(draws) == 20
    assert held < 3 * table.nbytes


def test_the_circuits_that_are_handed_out_are_those_that_drew(monkeypatch):
    last, numbers = {}, ("float", "step", "integer", "date")

    def recording(given):
        def recorded(model, signals, runner=None):
            # A number's parts are labels under its own name.
            if type(model) is (NumberModel if model.column.name in numbers else LabelModel):
                last[model.column.name] = model, signals
            return given(model, signals, runner)

        return recorded

    for kind in NumberModel, LabelModel:
        monkeypatch.setattr(kind, "given", recording(kind.given))
    draws = multiple_impute(TABLE, m=1)
    monkeypatch.undo()
    assert any(qubit.has_trees for model, _ in last.values() for qubit in model.qubits)
    for name, (model, signals) in last.items():
        for qubit, circuit in enumerate(draws.circuits(name)[: len(model.qubits)]):
            gate_by_gate = simulate(circuit, model.wired(qubit).bits(signals))
            used = model.ask(signals)(qubit, np.arange(len(signals)))
            np.testing.assert_allclose(gate_by_gate, used, atol=1e-9)


def test_budgets_bound_the_circuits_of_draws():
    draws = multiple_impute(TABLE, m=1, max_qubits=4, sweeps=2)
    assert max(circuit.n_qubits for name in TABLE for circuit in draws.circuits(name)) == 4


def test_tied_rows_draw_from_their_whole_group():
    rng = np.random.default_rng(0)
    group = np.repeat(["low", "high"], 400)
    y = np.where(group == "low", rng.normal(size=800), rng.normal(50, 10, size=800))
    table = with_gaps(pd.DataFrame({"group": group, "y": y}), 0.4, columns=["y"])
    drawn = multiple_impute(table, m=1)[0][table.y.isna()].groupby("group").y
    assert (drawn.nunique() > 60).all()
    np.testing.assert_allclose(drawn.std()[["low", "high"]], [1, 10], rtol=0.3)


def test_a_spike_at_zero_is_kept():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    truth = pd.DataFrame({"x": x, "hours": np.maximum(x + rng.normal(size=2000), 0)})
    table = with_gaps(truth, 0.4, columns=["hours"])
    drawn = multiple_impute(table, m=1)[0].hours[table.hours.isna()]
    assert (drawn == 0).mean() == pytest.approx(0.5, abs=0.07)


def test_pooling_removes_the_bias_of_complete_cases():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=4000)})
    table["y"] = table.x + rng.normal(size=4000)
    table["x"] = table.x.mask(rng.random(4000) < 1 / (1 + np.exp(1 - 2 * table.y)))
    pooled = multiple_impute(table, m=5).pool(lambda t: smf.ols("y ~ x", t).fit())
    assert smf.ols("y ~ x", table).fit().params["x"] < 0.85
    np.testing.assert_allclose(pooled.estimate, [0, 1], atol=0.06)


def test_an_interaction_survives():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["a", "b"])
    table["y"] = table.a * table.b + rng.normal(size=2000)
    draws = multiple_impute(with_gaps(table, 0.4, columns=["y"]), m=3)
    assert draws.pool(lambda t: smf.ols("y ~ a * b", t).fit()).estimate["a:b"] == pytest.approx(
        1, abs=0.08
    )


def test_predictors_per_column():
    gaps = TABLE["float"].isna()
    draws = multiple_impute(TABLE, m=1, predictors={"float": ["step"], "label": []})
    assert {name.split()[0] for name in draws.circuits("float")[0].inputs} == {"step"}
    assert not any(circuit.inputs for circuit in draws.circuits("label"))
    assert draws[0]["float"][gaps].corr(draws[0]["step"][gaps]) > 0.4


@pytest.mark.parametrize("form", ["dict", "frame", "array"])
def test_where_leaves_other_gaps_empty(form):
    mask = pd.DataFrame(True, TABLE.index, TABLE.columns).assign(label=TABLE.index < 100)
    where = {"dict": {"label": mask["label"]}, "frame": mask, "array": mask.to_numpy()}[form]
    table = multiple_impute(TABLE, m=1, sweeps=2, where=where)[0]
    pd.testing.assert_frame_equal(table.isna(), TABLE.isna() & ~mask)


def test_columns_that_are_not_chosen_keep_their_gaps():
    table = multiple_impute(TABLE, m=1, sweeps=2, columns=["float"])[0]
    assert table["float"].notna().all()
    pd.testing.assert_frame_equal(table.drop(columns="float"), TABLE.drop(columns="float"))


def test_delta_shifts_drawn_cells_only(draws):
    delta = {"float": 10.0, "integer": -0.5, "date": pd.Timedelta(days=400)}
    shifted = multiple_impute(TABLE, m=1, delta=delta)[0]
    change, gaps = shifted[list(delta)] - draws[0][list(delta)], TABLE.isna()
    np.testing.assert_allclose(change["float"], 10.0 * gaps["float"])
    assert set(change["date"][gaps["date"]]) == {pd.Timedelta(days=400)}
    assert set(change["integer"][gaps["integer"]]) == {-1, 0}


def test_bounds_hold_also_under_a_shift():
    gaps = TABLE["float"].isna()
    for shift in (0, 5):
        options = {"bounds": {"float": (-0.5, 0.5)}, "delta": {"float": shift}}
        drawn = multiple_impute(TABLE, m=1, sweeps=2, **options)[0]["float"][gaps]
        assert drawn.between(-0.5, 0.5).all()
        assert shift or drawn.is_unique  # None is cut back to a bound.


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 0}, "m must be"),
        ({"sweeps": 1.5}, "sweeps must be"),
        ({"delta": {"label": 1}}, "shifts numbers and dates"),
        ({"delta": {"float": np.nan}}, "finite number"),
        ({"delta": {"date": 3}}, "timedelta"),
        ({"where": {"float": [True]}}, "each of the 200 rows"),
        ({"where": np.ones((200, 2), bool)}, "2 columns"),
        ({"predictors": {"float": ["flaot"]}}, "Did you mean 'float'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(QimputeError, match=message):
        multiple_impute(TABLE, **options)


def test_one_imputation_cannot_be_pooled():
    draws = multiple_impute(TABLE, m=1, sweeps=1)
    with pytest.raises(QimputeError, match="imputation"):
        draws.pool(lambda t: smf.ols("float ~ step", t).fit())


def test_every_option_that_suits_draws_is_an_argument():
    arguments = inspect.signature(multiple_impute).parameters
    assert set(OPTION_NAMES) - set(arguments) == {"ansatz", "add_indicator"}


@pytest.mark.parametrize(
    "as_mask", [lambda wanted: {"float": wanted}, lambda wanted: wanted.to_frame("float")]
)
def test_a_pandas_mask_is_matched_by_index(as_mask):
    wanted = mixed_table(len(TABLE))["step"] > 1
    for table in TABLE.sort_values("date"), TABLE[::-2]:
        drawn = multiple_impute(table, m=1, sweeps=1, where=as_mask(wanted))[0]["float"]
        assert drawn.isna().equals(table["float"].isna() & ~wanted[table.index])
    with pytest.raises(QimputeError, match="another index"):
        multiple_impute(TABLE, m=1, where=as_mask(wanted.rename(str)))
    # A mask that was never given an index can only mean positions.
    drawn = multiple_impute(TABLE.rename(str), m=1, sweeps=1, where=as_mask(wanted))[0]["float"]
    assert drawn.isna().tolist() == (TABLE["float"].isna() & ~wanted).tolist()


def test_delta_for_a_column_that_is_not_filled_is_refused():
    with pytest.raises(QimputeError, match="'float', which is not among the columns to fill"):
        multiple_impute(TABLE, m=1, columns=["step"], delta={"float": 1})


def test_delta_keeps_to_bounds_given_as_an_array():
    draws = multiple_impute(
        TABLE, m=1, sweeps=1, bounds={"float": np.array([-9, 9])}, delta={"float": 99}
    )
    assert (draws[0]["float"][TABLE["float"].isna()] == 9).all()


def test_chains_in_processes_give_the_same_tables(draws, monkeypatch):
    used, spread = [], running.process_map
    monkeypatch.setattr(running, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(running, "process_map", lambda *given: used.append(1) or spread(*given))
    for first, second in zip(multiple_impute(TABLE, m=2, n_jobs=2), draws[:2], strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert used
