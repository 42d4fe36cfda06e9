"""Rewrite the tables and the plot of docs/benchmarks.md from the files in results/.

A section between `<!-- name -->` and `<!-- end -->` becomes what the function `name` returns.
"""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from peers import ADAPTERS
from protocol import CORE_TABLES, MECHANISMS, TABLES

RESULTS = Path(__file__).parent / "results"
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def lowest_bold(values: pd.Series, digits: int = 3) -> list[str]:
    texts = ["" if pd.isna(value) else f"{value:.{digits}f}" for value in values]
    return [f"**{t}**" if v == values.min() else t for t, v in zip(texts, values, strict=True)]


def by_imputer(results: pd.DataFrame, index: Any, value: str) -> pd.DataFrame:
    table = results.pivot(index=index, columns="imputer", values=value)
    return table[[name for name in ADAPTERS if name in table and name != "mean/mode"]]


def full(value: str) -> pd.DataFrame:
    return by_imputer(pd.read_csv(RESULTS / "full.csv"), "table", value).reindex(TABLES)


def errors() -> str:
    table = full("error").loc[list(CORE_TABLES)]
    behind = table.qimpute / table.drop(columns="qimpute").min(axis=1) - 1
    rows = [[name, *lowest_bold(row), f"{behind[name]:+.1%}"] for name, row in table.iterrows()]
    seconds = full("seconds").loc[table.index].sum(skipna=False)
    rows.append(["**mean**", *lowest_bold(table.mean(skipna=False)), ""])
    rows.append(["**total seconds**", *lowest_bold(seconds, 1), ""])
    ratios = (seconds / seconds.qimpute).map(lambda ratio: f"{ratio:.1f}", na_action="ignore")
    rows.append(["time against qimpute", *ratios.fillna(""), ""])
    return markdown(["table", *table, "against the best peer"], rows)


def against_iterative() -> str:
    seconds = full("seconds")
    ratios = (seconds.IterativeImputer / seconds.qimpute).dropna()
    slower = ", ".join(f"{name} ({ratio:.2f})" for name, ratio in ratios[ratios < 1].items())
    return (
        f"Per table, IterativeImputer takes {ratios.min():.2f} to {ratios.max():.0f} times as long "
        f"as qimpute, over {len(ratios)} tables."
        + (f" It is faster on {slower}." if slower else "")
    )


def grid_errors() -> pd.DataFrame:
    """Only the masks on which every imputer has been run on every table."""
    results = pd.read_csv(RESULTS / "grid.csv")
    setting = ["mechanism", "rate", "mask"]
    size = results.groupby(setting).error.transform("size")
    complete = results[size == len(TABLES) * results.imputer.nunique()]
    return by_imputer(complete, [*setting, "table"], "error")


def mechanisms() -> str:
    table = grid_errors()
    per_mask = table.fillna(1.0).groupby(["mechanism", "rate", "mask"]).mean()
    rows = []
    for (mechanism, rate), means in per_mask.groupby(["mechanism", "rate"]):
        cells = lowest_bold(means.mean())
        if len(means) > 1:
            cells = [f"{c} ± {s:.3f}" for c, s in zip(cells, means.std(), strict=True)]
        gain = means.qimpute.mean() / means.missForest.mean() - 1
        rows.append([mechanism, f"{rate:.0%}", len(means), *cells, f"{gain:+.1%}"])
    rows.sort(key=lambda row: MECHANISMS.index(row[0]))
    failed = ", ".join(f"{name} {count}" for name, count in table.isna().sum().items() if count)
    note = f"\n\nA failed run counts as 1, like mean/mode. Of {len(table)} runs each: {failed}."
    header = ["mechanism", "gaps", "masks", *table, "against missForest"]
    return markdown(header, rows) + (note if failed else "")


def grid_tables() -> str:
    table = grid_errors().fillna(1.0).groupby("table").mean().reindex(TABLES)
    behind = table.qimpute / table.drop(columns="qimpute").min(axis=1) - 1
    rows = [[name, *lowest_bold(row), f"{behind[name]:+.1%}"] for name, row in table.iterrows()]
    return markdown(["table", *table, "against the best peer"], rows)


def draws() -> str:
    results = pd.read_csv(RESULTS / "draws.csv")
    energy = results.pivot(index="table", columns="imputer", values="energy").iloc[:, ::-1]
    seconds = results.groupby("imputer").seconds.sum()[energy.columns]
    rows = [[name, *lowest_bold(row)] for name, row in energy.reindex(CORE_TABLES).iterrows()]
    rows += [
        ["**mean**", *lowest_bold(energy.mean())],
        ["**total seconds**", *lowest_bold(seconds, 1)],
    ]
    return markdown(["table", *energy], rows)


def intervals() -> str:
    results = pd.read_csv(RESULTS / "intervals.csv")

    def cells(terms: pd.DataFrame) -> list[Any]:
        if terms.empty:
            return [""] * 3
        worst = terms.loc[terms.bias.abs().idxmax()]
        bias = f"{worst.bias:+.1%} ± {worst.bias_error:.1%} ({worst.term})"
        return [
            f"{worst.runs:,}",
            f"{terms.coverage.min():.3f} to {terms.coverage.max():.3f}",
            bias,
        ]

    rows = [
        [*design, *cells(terms[terms.imputer == "qimpute"]), *cells(terms[terms.imputer == "mice"])]
        for design, terms in results.groupby(["analysis", "mechanism", "n"], sort=False)
    ]
    measures = ("runs", "coverage", "largest bias")
    header = [f"{name} {measure}" for name in ("qimpute", "mice") for measure in measures]
    return markdown(["analysis", "gaps", "n", *header], rows)


def stored(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


def records(entries: list[dict[str, Any]]) -> str:
    header = [name.replace("_mb", " (MB)").replace("_", " ") for name in entries[0]]
    rows = [[v if isinstance(v, str) else f"{v:,}" for v in entry.values()] for entry in entries]
    return markdown(header, rows)


def scaling() -> str:
    return records(stored("scaling")["sizes"])


def start_up() -> str:
    return markdown(["whole process", "seconds"], stored("scaling")["start_up"].items())


def streaming() -> str:
    return "\n\n".join(records(stored("streaming")[part]) for part in ("command", "samples"))


def distributions() -> str:
    results, rows = stored("paper_speed"), []
    for name in ("gaussian", "majority"):
        run = results[f"{name}_16_quadratic"]
        ways = [pd.DataFrame(run[way]).median() for way in ("qimpute", "paper")]
        cells = [f"{way.seconds:.2f} s, distance {way.hellinger:.4f}" for way in ways]
        rows.append([name, *cells, f"{run['times_faster']:.0f}"])
    peaks = [results[f"majority_20_{name}"]["peak_megabytes"] for name in ("linear", "quadratic")]
    return markdown(["distribution", "qimpute", "the paper's way", "times as fast"], rows) + (
        f"\n\nAt N = 20 the whole process peaks at {peaks[0]} MB for the linear ansatz, and "
        f"{peaks[1]} MB for the quadratic one."
    )


def plot() -> None:
    error = full("error").loc[list(CORE_TABLES)].mean(skipna=False).dropna()
    seconds = full("seconds").loc[list(CORE_TABLES)].sum()[error.index]
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.scatter(
        seconds, error, c=["tab:red" if name == "qimpute" else "0.3" for name in error.index]
    )
    for name in error.index:
        axes.annotate(name, (seconds[name], error[name]), (6, 4), textcoords="offset points")
    axes.set(xscale="log", xlabel="seconds for the twelve tables", ylabel="mean relative error")
    axes.margins(0.2, 0.12)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PAGE.parent / "images" / "error_against_time.png", dpi=110)


def main() -> None:
    def rewritten(section: re.Match[str]) -> str:
        return f"<!-- {section[1]} -->\n{globals()[section[1]]()}\n<!-- end -->"

    PAGE.write_text(
        re.sub(r"<!-- (\w+) -->.*?<!-- end -->", rewritten, PAGE.read_text(), flags=re.S)
    )
    plot()


if __name__ == "__main__":
    main()
