import pandas as pd
import pytest
from tables.contents import one_draw

from qimpute import QimputeWarning, QuantumImputer

BLANKS = {
    "decoy": ["+", "+"],
    "comment": ["Left early.", "Came with a friend."],
    "Unnamed: 2": [7.0, 8.0],
}


@pytest.mark.parametrize("name", BLANKS)
def test_blanks_that_may_not_be_gaps_are_filled_with_a_warning_unless_named(name):
    table = pd.DataFrame({"x": range(30)}).assign(**{name: pd.Series(BLANKS[name])})
    with pytest.warns(QimputeWarning, match=f"may not be gaps: column '{name}'"):
        assert QuantumImputer(find_relations=False).fit_transform(table).notna().all(axis=None)
    with pytest.warns(QimputeWarning, match=f"may not be gaps: column '{name}'"):
        assert one_draw(table).notna().all(axis=None)
    assert QuantumImputer(columns=[name]).fit_transform(table).notna().all(axis=None)
    assert QuantumImputer(kinds={name: "ignore"}).fit_transform(table).equals(table)


@pytest.mark.parametrize("last", [["Average", None, 29.0], ["Source: the desk", None, None]])
def test_a_row_under_the_table_is_filled_with_a_warning(last):
    rows = [["ab"[i % 2], i, 2.0 * i] for i in range(30)]
    table = pd.DataFrame([*rows, last], columns=["shop", "x", "y"])
    with pytest.warns(QimputeWarning, match="1 row.* totals or notes"):
        assert QuantumImputer(find_relations=False).fit_transform(table).notna().all(axis=None)
