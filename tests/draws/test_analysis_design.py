"""Formulas are checked, and their matrices are formulaic's."""

import builtins
import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples_analysis import study

from qimpute import QimputeError
from qimpute.analysis.formula import parse_formula
from qimpute.analysis.model import AnalysisModel, fit_analysis

TABLE = study(80).assign(
    flag=lambda t: t.x > 0,
    grade=lambda t: pd.Categorical(
        t.k.map({1: "low", 2: "mid", 3: "high"}), ["low", "mid", "high"]
    ),
    **{"body mass (g)": lambda t: t["size"], "Sepal.Length": lambda t: t.z},
)
FACTORS = [
    *("x", "z", "g", "h", "flag", "grade", "C(k)", "C(flag)", "C(x > 0)", "I(x ** 2)", "{x * z}"),
    *("log(size)", "np.sqrt(size)", "exp(-x / 2)", "center(x)", "scale(z)", "I(center(x) ** 2)"),
    *("poly(x, 3)", "poly(z, degree=2, raw=True)", "bs(x, df=5)", "bs(z, knots=[0], degree=1)"),
    *("cr(x, df=4)", "cr(z, df=3, constraints='center')", "cc(x, df=4)", "I(g == 'b')"),
    *("C(g, Treatment('b'))", "C(g, contr.sum)", "C(k, contr.poly)", "C(g, Helmert)"),
    *("C(g, levels=['c', 'a', 'b'])", "`body mass (g)`", "log(`body mass (g)`)", "Sepal.Length"),
    "I((x > 0) & (z <= 1))",
]


def model_of(text, family="gaussian", table=TABLE, levels=None):
    return AnalysisModel(parse_formula(text, family, table.columns), table, levels)


def assert_is_formulaics(right):
    model, expected = model_of(f"y ~ {right}"), formulaic.model_matrix(right, TABLE)
    assert model.terms == list(expected.columns)
    # A few rows alone must give what they gave among all: the transforms learn nothing more.
    for rows in (slice(None), slice(3, 6), slice(0)):
        design = model.design({name: values[rows] for name, values in model.values.items()})
        np.testing.assert_allclose(design, expected.to_numpy(float)[rows], atol=1e-12)
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.design(model.values), model.design(model.values))


@pytest.mark.parametrize(
    "right", [*FACTORS, "1", "0 + g:h", "g / x", "(x + z + g) ** 2", "g * h * poly(x, 2) - 1"]
)
def test_the_matrix_is_formulaics(right):
    assert_is_formulaics(right)


@settings(max_examples=20)
@given(st.lists(st.sampled_from(FACTORS), min_size=3, max_size=3, unique=True), st.data())
def test_any_combination_is_formulaics(factors, data):
    first, second = (data.draw(st.sampled_from("+*:")) for _ in range(2))
    intercept = data.draw(st.sampled_from("01"))
    assert_is_formulaics(f"{intercept} + {factors[0]} {first} {factors[1]} {second} {factors[2]}")


def test_columns_are_found():
    formula = parse_formula("Surv(t, h == 'yes') ~ log(`body mass (g)`) * g", "cox", TABLE)
    assert (formula.outcomes, formula.predictors) == (("t", "h"), ("body mass (g)", "g"))
    assert parse_formula("log(y) ~ . - b", "gaussian", ["a b", "y", "b", 3]).predictors == (
        "a b",
        "3",
    )


@pytest.mark.parametrize("name", ["a ~ b", "it's", "class", "1", "x", "log", 'é + "', "_column0_"])
def test_any_name_can_be_backticked(name):
    table = pd.DataFrame({name: TABLE.x, "y": TABLE.y})
    model = model_of(f"y ~ `{name}` + exp(`{name}`)", table=table)
    assert model.terms == ["Intercept", "`1`" if name == "1" else name, f"exp(`{name}`)"]
    np.testing.assert_allclose(model.design(model.values)[:, 1:].T, [TABLE.x, np.exp(TABLE.x)])


def test_the_callers_codes_may_have_any_order_and_stand_for_numbers():
    levels = {"g": ["c", "unseen", "a", "b"], "k": [3, 1, 2], "h": ["yes", "no"]}
    coded, plain = (model_of("h ~ g * k + C(k)", "binomial", levels=it) for it in (levels, None))
    codes = {name: TABLE[name].map(it.index).to_numpy(float) for name, it in levels.items()}
    np.testing.assert_array_equal(coded.design(codes), plain.design(plain.values))
    np.testing.assert_array_equal(coded.outcome(codes), TABLE.h == "yes")


@pytest.mark.parametrize(
    "factor", ["g", "C(k)", "I(x > 0)", "bs(x, df=4)", "cr(x, df=3)", "scale(x)"]
)
def test_gaps_stay_in_their_rows(factor):
    table = TABLE.assign(**{name: TABLE[name].mask(TABLE.index < 5) for name in "gkx"})
    model, rest = (model_of(f"y ~ 0 + {factor}", table=it) for it in (table, table[5:]))
    design = model.design(model.values)
    assert np.isnan(design[:5]).all()
    np.testing.assert_allclose(design[5:], rest.design(rest.values))


def test_a_spline_goes_on_beyond_the_observed_values():
    assert np.isfinite(model_of("y ~ bs(x, df=4)").design({"x": np.array([-9.0, 9.0])})).all()


def test_every_kind_of_pandas_column_gives_the_same_fit():
    table = TABLE[["y", "x", "g", "k", "flag"]]
    expected = fit_analysis("y ~ .", "gaussian", table).params
    nullable = [table.convert_dtypes(dtype_backend=it) for it in ("numpy_nullable", "pyarrow")]
    for other in (table.astype(object), *nullable):
        pd.testing.assert_series_equal(fit_analysis("y ~ .", "gaussian", other).params, expected)


def test_no_part_of_a_formula_is_evaluated_as_code(monkeypatch):
    text = "log(size) ~ poly(x, 2) * C(g, Treatment('b')) + I(z ** 2) + scale(k)"
    expected = fit_analysis(text, "gaussian", TABLE).params  # Late imports may use eval.
    monkeypatch.setattr(builtins, "eval", lambda *_: pytest.fail("eval was called"))
    assert fit_analysis(text, "gaussian", TABLE).params.equals(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ print(x)", "cannot call print"),
        ("print(y) ~ x", "cannot call print"),
        ("y ~ np.load(x)", "cannot call np.load"),
        ("y ~ I(x.mean())", "cannot call x.mean"),
        ("y ~ I(x.T)", "'x.T', which is not a column"),
        ("y ~ I(x[0])", "cannot contain"),
        ("y ~ {[a for a in x]}", "cannot contain"),
        ("y ~ I(lambda: x)", "cannot contain"),
        ("y ~ poly(x, len(z))", "must be a number"),
        ("y ~ poly(x, _state=1)", "takes one expression"),
        ("y ~ log(x, 2)", "takes one expression"),
        ("y ~ log()", "takes one expression"),
        ("y ~ C(g, print)", "not a known contrast"),
        ("y ~ C(g, Treatment('q'))", "Cannot code g"),
        ("y ~ C(g, levels=['a'])", "must list each"),
        ("y ~ poly(x, 1000000)", "from 1 to 100"),
        ("y ~ poly(k, 3)", "too few distinct"),
        ("y ~ bs(x, df=1)", "Cannot compute bs"),
        ("y ~ I(x * 9 ** 9 ** 9)", "not a finite number"),
        ("y ~ (x + z) ** 99", "up to order"),
        ("y ~ x + x ** 2", r"write I\(x\*\*2\)"),
        ("y ~ x^2", r"write I\(x\*\*2\)"),
        ("y ~ I(x ^ 2)", r"with \*\*"),
        ("y ~ 2:x", "inside I"),
        ("y ~ log(poly(x, 2))", "term of its own"),
        ("y ~ x:offset(z)", "interaction"),
        ("y ~ sise", "Did you mean 'size'"),
        ("y ~ log(x)", "not a finite number in .* where x is -"),
        ("y ~ log(g)", "holds labels"),
        ("g ~ x", "holds labels"),
        ("y ~ I(g == 'q')", "No row has 'q'"),
        ("y ~ I(x + 'a')", "needs a number"),
        ("y ~ x + log(y)", "both sides"),
        ("y + z ~ x", "one outcome"),
        ("y ~ 0", "nothing to estimate"),
        ("Surv(t, b) ~ x", "family 'cox'"),
        *(
            (text, "Cannot read")
            for text in ("", "x", "~ x", "y ~", "y ~ x +", "y ~ (x", "y ~ x ~ z")
        ),
        *((text, "Cannot read") for text in ("y ~ x + (1 | g)", "y ~ `x", "y ~ x z", "y ~ I(x +)")),
        *((text, "do not fit together") for text in ("y ~ [)", "y ~ [0] / g")),
        (None, "is a text"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(QimputeError, match=message):
        model_of(text)


@pytest.mark.parametrize(
    ("text", "family", "message"),
    [
        ("y ~ x", "gamma", "family must be"),
        ("t ~ x", "cox", "must start with"),
        ("Surv(t) ~ x", "cox", "must start with"),
        ("Surv(t, b) ~ 1", "cox", "nothing to estimate"),
        ("Surv(t, k) ~ x", "cox", "must be 0 or 1"),
        ("Surv(t, h) ~ x", "cox", "holds labels"),
        ("k ~ x", "binomial", "must be 0 or 1"),
        ("g ~ x", "binomial", "two labels"),
        ("size ~ x", "poisson", "must be a count"),
        ("y ~ day", "gaussian", "dates or durations"),
        ("y ~ blank", "gaussian", "is empty"),
        ("y ~ same", "gaussian", "has only 'a'"),
    ],
)
def test_columns_must_suit_the_family(text, family, message):
    table = TABLE.assign(day=pd.Timestamp("2020-01-01"), blank=np.nan, same="a")
    with pytest.raises(QimputeError, match=message):
        model_of(text, family, table)


@given(
    st.lists(st.sampled_from([*"xg()+-*:/^|~.,`'{}[]%01 ", "**", "I(", "C(", "%in%"]), max_size=7)
)
def test_any_text_gives_a_model_or_a_clear_error(pieces):
    try:
        model = model_of("y ~ " + "".join(pieces), table=TABLE[["y", "x", "g"]])
    except QimputeError:
        return
    assert model.design(model.values).shape == (len(TABLE), len(model.terms))
