"""`encode`, a run of the circuits, and `decode` make the same fills as `transform`."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from qiskit.quantum_info import Statevector
from samples import (
    SURVEY_OPTIONS,
    mixed_table,
    panel_table,
    related_table,
    survey_table,
    with_gaps,
)

from qimpute import QimputeError, QimputeWarning, QuantumImputer, load

RELEASED = Path(__file__).parents[1] / "released"


def closed_form(circuit, bits):
    return circuit.probabilities(bits)


def in_qiskit(circuit, bits):
    distinct, inverse = np.unique(bits, axis=0, return_inverse=True)
    states = (Statevector(circuit.to_qiskit(bits=row)) for row in distinct)
    return np.array([state.probabilities([circuit.n_inputs])[1] for state in states])[
        inverse.ravel()
    ]


def shares_of(imputer, table, column, run=closed_form):
    return list(map(run, imputer.circuits(column), imputer.encode(table, column)))


def assert_same(found, expected):
    found, expected = (pd.Series(list(cells)) for cells in (found, expected))
    pd.testing.assert_series_equal(found, expected, rtol=1e-9)


def assert_round_trip(imputer, table, *, run=closed_form, needing_rows=()):
    filled = imputer.transform(table)
    for column in (name for name, kind in imputer.kinds_.items() if kind != "ignore"):
        gaps, shares = table[column].isna().to_numpy(), shares_of(imputer, table, column, run)
        decoded = imputer.decode(column, shares, table)
        pd.testing.assert_series_equal(decoded[gaps], filled[column][gaps], rtol=1e-9)
        if column in needing_rows:
            with pytest.raises(QimputeError, match=rf"decode\('{column}', shares, X\)"):
                imputer.decode(column, shares)
        else:
            assert_same(imputer.decode(column, shares), decoded)


@pytest.fixture(scope="module")
def table():
    table = mixed_table(200)
    table["amount"] = np.exp(2 * table["float"] + np.random.default_rng(1).normal(size=len(table)))
    return with_gaps(table).set_axis(range(900, 700, -1))


@pytest.fixture(scope="module")
def imputer(table):
    return QuantumImputer(find_relations=False).fit(table)


def test_every_kind_in_several_batches(imputer, table, monkeypatch):
    monkeypatch.setattr("qimpute.model.table_model._CELLS_PER_BATCH", 1)
    monkeypatch.setattr("qimpute.model.table_model._MIN_BATCH_ROWS", 70)
    assert imputer.scales_["amount"] == "log"
    assert_round_trip(imputer, table)


@pytest.mark.parametrize("ansatz", ["adaptive", "linear", "quadratic", "exponential"])
def test_small_circuits_run_in_qiskit(table, ansatz):
    imputer = QuantumImputer(ansatz=ansatz, max_qubits=4, find_relations=False).fit(table)
    assert_round_trip(imputer, table[:40], run=in_qiskit)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("version-*.qic")), ids=lambda it: it.stem)
def test_released_models_give_their_released_fills(path):
    imputer, expected = load(path), pd.read_parquet(path.with_suffix(".parquet"))
    table = pd.read_parquet(RELEASED / f"{path.stem.rpartition('-')[0]}-input.parquet")
    for column in imputer.columns or [name for name in table if imputer.kinds_[name] != "ignore"]:
        gaps = table[column].isna()
        decoded = imputer.decode(column, shares_of(imputer, table, column), table)
        assert_same(decoded[gaps], expected[column][gaps])


def test_relations_need_the_table():
    table = with_gaps(related_table(), 0.3)
    assert_round_trip(QuantumImputer().fit(table), table, needing_rows=list(table))


def test_follow_ups_stay_empty_where_they_do_not_apply():
    table = with_gaps(survey_table())
    imputer = QuantumImputer(**SURVEY_OPTIONS).fit(table)
    assert_round_trip(imputer, table, needing_rows=list(table))
    cigs = imputer.decode("cigs", shares_of(imputer, table, "cigs"), table)
    assert cigs[table.smokes == "no"].isna().all()


@pytest.fixture(scope="module")
def panel():
    table = panel_table(20, 12).assign(twice=lambda rows: 2 * rows.dose)
    table = with_gaps(table, columns=["sex", "dose", "twice", "level", "ward"])
    table.loc[table.patient == "P003", "sex"] = None
    table.loc[table.patient == "P004", "sex"] = ["f", *[None] * 11]
    table.loc[table.patient == "P005", "sex"] = ["m", *[None] * 11]
    table = table.sample(frac=1, random_state=0)
    return QuantumImputer(group="patient", time="day").fit(table), table


def test_neighbours_enter_the_bits_and_a_group_shares_its_constants(panel):
    imputer, table = panel
    filled = imputer.transform(table)
    for column in "sex", "dose", "level", "ward":
        gaps, shares = table[column].isna(), shares_of(imputer, table, column)
        assert_same(imputer.decode(column, shares, table)[gaps], filled[column][gaps])
    gaps = table.level.isna()
    assert_same(
        imputer.decode("level", shares_of(imputer, table, "level"))[gaps], filled.level[gaps]
    )
    with pytest.raises(QimputeError, match="its group"):
        imputer.decode("sex", shares_of(imputer, table, "sex"))


@pytest.mark.parametrize("column", ["sex", "dose", "level", "ward"])
def test_an_observed_cell_does_not_leak_into_its_own_fill(panel, column):
    imputer, table = panel
    decoded = imputer.decode(column, shares_of(imputer, table, column), table)
    telling = table.twice.isna() | table.patient.isin(["P004", "P005"])
    for row in table.index[table[column].notna() & telling]:
        hidden = table.assign(**{column: table[column].mask(table.index == row)})
        assert_same([decoded[row]], [imputer.transform(hidden)[column][row]])


def test_the_shares_decide_also_within_relations():
    table = related_table()
    imputer = QuantumImputer().fit(table)
    rows = table[:1].assign(kg=np.nan, lb=np.nan, north=np.nan, south=np.nan, west=0)
    for column in "kg", "north":
        low, high = (imputer.decode(column, [[share]], rows)[0] for share in (0.0, 1.0))
        assert low != high
        assert {low, high} == {table[column].min(), table[column].max()} or column == "kg"
    assert imputer.decode("total", [[0.0]], rows)[0] == table.total[0]


def test_every_kind_of_table_gets_its_kind_of_column(penguins, as_table):
    table = as_table(penguins)
    imputer = QuantumImputer(max_gates=8).fit(table)
    decoded = imputer.decode(6, shares_of(imputer, table, 6), table)
    expected = np.asarray(pd.DataFrame(np.asarray(imputer.transform(table)))[6])
    gaps = penguins.sex.isna().to_numpy()
    assert np.asarray(decoded)[gaps].tolist() == expected[gaps].tolist()
    assert type(decoded).__module__.split(".")[0] == type(table).__module__.split(".")[0]


def test_types_and_bounds_are_kept_without_the_table():
    x = np.random.default_rng(0).normal(size=80)
    steps = np.rint(30 * x).astype(int)
    table = pd.DataFrame(
        {
            "x": x,
            "narrow": np.sin(x).astype("float32"),
            "huge": pd.array(2**60 + steps**2, dtype="Int64"),
            "zoned": pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(steps, "h"),
            "span": pd.to_timedelta(steps**2, "s"),
            "price": [Decimal(int(step)) / 100 for step in steps],
            "constant": "same",
        }
    )
    table = with_gaps(table, columns=table.columns[:-1])
    imputer = QuantumImputer(find_relations=False, bounds={"x": (-0.5, 0.5)}).fit(table)
    filled = imputer.transform(table)
    for column in table.columns[1:-1]:
        gaps = table[column].isna()
        decoded = imputer.decode(column, shares_of(imputer, table, column))
        assert pd.Series(decoded[gaps]).tolist() == filled[column][gaps].tolist()
    assert imputer.decode("x", [0.0, 1 + 1e-12]).tolist() == [-0.5, 0.5]


def test_no_rows(imputer, table):
    shares = shares_of(imputer, table[:0], "label")
    assert [bits.shape for bits in imputer.encode(table[:0], "label")] == [
        (0, circuit.n_inputs) for circuit in imputer.circuits("label")
    ]
    assert (
        len(imputer.decode("label", shares)) == len(imputer.decode("label", shares, table[:0])) == 0
    )


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ([[0.5, 0.5]], r"list of 2 array.* shape is \(1, 2\)"),
        ([0.5, 0.5], r"shape is \(2,\)"),
        (np.full((5, 2), 0.5), "Transpose"),
        ([[0.5], [0.5, 0.5]], "differ in length"),
        ([["a"], ["b"]], "real numbers"),
        ([[0.5j], [0.5]], "real numbers"),
        ({"0": 3, "1": 5}, "real numbers"),
        (None, "list of 2"),
        ([[0.5, 0.5], [0.5, np.nan]], "circuit 1 has nan in row 1"),
        ([[512], [3]], "Divide counts"),
        ([[0.5], [-0.01]], "from 0 to 1"),
    ],
)
def test_bad_shares(imputer, shares, message):
    with pytest.raises(QimputeError, match=message):
        imputer.decode("ordered", shares)


def test_arguments_in_the_wrong_order(imputer, table):
    with pytest.raises(QimputeError, match=r"not a DataFrame.* encode\(X, column\)"):
        imputer.encode("float", table)
    with pytest.raises(QimputeError, match=r"not a list.* decode\(column, shares, X\)"):
        imputer.decode([[0.5]], "float")


def test_a_word_among_numbers_is_not_taken_for_a_gap_in_silence(imputer, table):
    with pytest.warns(QimputeWarning, match="cannot be read"):
        imputer.encode(table[:2].assign(step=["1.5", "high"]), "float")


def test_the_table_must_have_the_shares_rows(imputer, table):
    with pytest.raises(QimputeError, match=r"200 row.* shares for 3"):
        imputer.decode("float", [[0.5] * 3], table)
