"""Rewrite the tables and the plot of docs/benchmarks.md from the files in results/.

A section between `<!-- name -->` and `<!-- end -->` becomes what the function `name` returns.
"""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import protocol
from matplotlib.figure import Figure
from peers import ADAPTERS, SLOW
from protocol import CORE_TABLES, MECHANISMS, TABLES

RESULTS = Path(__file__).parent / "results"
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
# From arXiv 2506.02306: R squared and then RMSE, each under MCAR, MAR and MNAR.
ENERGY_METHODS = ("qimpute", "mice_cart", "mice_pmm", "mice_rf", "missforest")
CACTI_TABLE_1 = {
    "CACTI": "0.46 / 0.46, 0.47 / 0.47, 0.46 / 0.46, 0.66 / 0.64, 0.67 / 0.69, 0.68 / 0.67",
    "ReMasker": "0.44 / 0.44, 0.44 / 0.44, 0.40 / 0.40, 0.68 / 0.67, 0.69 / 0.71, 0.73 / 0.71",
    "DiffPuter": "0.40 / 0.42, 0.39 / 0.43, 0.36 / 0.37, 0.73 / 0.70, 0.77 / 0.75, 0.79 / 0.77",
    "HyperImpute": "0.41, 0.44, 0.39, 0.72, 0.73, 0.76",
}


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


def paired(table: pd.DataFrame) -> pd.Series:
    """Each imputer's total over qimpute's, on the cases that it has."""
    return table.sum() / table.notna().mul(table.qimpute, axis=0).sum()


def per_table(table: pd.DataFrame) -> list[list[str]]:
    behind = table.qimpute / table.drop(columns="qimpute").min(axis=1) - 1
    return [[name, *lowest_bold(row), f"{behind[name]:+.1%}"] for name, row in table.iterrows()]


def summary() -> str:
    error, seconds = full("error"), full("seconds")
    columns = {
        "tables": error.count(),
        "mean error": error.mean().map("{:.3f}".format),
        "qimpute's error is": (1 / paired(error) - 1).map("{:+.1%}".format),
        "seconds": seconds.sum().map("{:.1f}".format),
        "times qimpute's": paired(seconds).map("{:.0f}".format),
        "least on a table": seconds.div(seconds.qimpute, axis=0).min().map("{:.1f}".format),
    }
    cells = pd.DataFrame(columns)
    cells.loc["qimpute", ["qimpute's error is", "times qimpute's", "least on a table"]] = ""
    return markdown(["imputer", *cells], cells.itertuples())


def errors() -> str:
    table, seconds = full("error"), full("seconds").loc[list(CORE_TABLES)]
    rows = per_table(table)
    rows[len(CORE_TABLES) : len(CORE_TABLES)] = [
        ["**mean of these twelve**", *lowest_bold(table.loc[seconds.index].mean(skipna=False)), ""],
        ["**their seconds**", *lowest_bold(seconds.sum(skipna=False), 1), ""],
    ]
    return markdown(["table", *table, "against the best peer"], rows)


def out_of_reach() -> str:
    """The least error on meats that any fills within the observed range can have."""
    truth = protocol.load_table("modeldata/meats")
    mask = protocol.make_mask(truth, "MCAR", 0.2, seed=0)
    shown = protocol.hide(truth, mask)
    floor = protocol.relative_error(truth, truth.clip(shown.min(), shown.max(), axis=1), mask)
    errors = full("error").loc["modeldata/meats"]
    return (
        f"On the whole of `modeldata/meats` the true values, cut to the observed range, score "
        f"{floor:.4f}. IterativeImputer scores {errors.IterativeImputer:.4f}, and qimpute "
        f"{errors.qimpute:.4f}."
    )


def grid_errors() -> pd.DataFrame:
    """A failed run counts as mean/mode filling."""
    results = pd.read_csv(RESULTS / "grid.csv").fillna({"error": 1.0})
    return by_imputer(results, ["mechanism", "rate", "mask", "table"], "error")


def complete_grid() -> pd.DataFrame:
    table = grid_errors().drop(columns=list(SLOW))
    if table.isna().any(axis=None):
        raise SystemExit("The grid is unfinished. Run: python benchmarks/point_fills.py grid")
    return table


def mechanisms() -> str:
    table, rows = complete_grid(), []
    per_mask = table.groupby(["mechanism", "rate", "mask"]).mean()
    for (mechanism, rate), means in per_mask.groupby(["mechanism", "rate"]):
        spreads = zip(lowest_bold(means.mean()), means.std(), strict=True)
        gains = means.qimpute / means.missForest - 1
        cells = [f"{mean} ± {spread:.3f}" for mean, spread in spreads]
        rows.append([mechanism, f"{rate:.0%}", *cells, f"{gains.mean():+.1%} ± {gains.std():.1%}"])
    rows.sort(key=lambda row: MECHANISMS.index(row[0]))
    gain = table.qimpute.mean() / table.missForest.mean() - 1
    rows.append(["**all**", "", *lowest_bold(table.mean()), f"{gain:+.1%}"])
    runs = pd.read_csv(RESULTS / "grid.csv").groupby("imputer").failure.agg(["count", "size"])
    failed = [f"{name} {n} of {of}" for name, n, of in runs.itertuples() if n]
    note = f"\n\nA failed run counts as 1, like mean/mode: {', '.join(failed)}." if failed else ""
    return markdown(["mechanism", "gaps", *table, "against missForest"], rows) + note


def slow_peers() -> str:
    rows = []
    for peer in SLOW:
        shared = grid_errors()[["qimpute", peer]].dropna()
        means = shared.groupby("mechanism").mean().reindex(MECHANISMS)
        cells = [" against ".join(lowest_bold(pair)) for _, pair in means.iterrows()]
        by_table = shared.groupby("table").mean()
        behind = by_table.qimpute / by_table[peer] - 1
        rows.append([peer, len(by_table), *cells, f"{behind.max():+.1%} ({behind.idxmax()})"])
    return markdown(["qimpute against", "tables", *MECHANISMS, "qimpute's worst table"], rows)


def grid_tables() -> str:
    table = complete_grid().groupby("table").mean().reindex(TABLES)
    return markdown(["table", *table, "against the best peer"], per_table(table))


def skewed() -> str:
    results = pd.read_csv(RESULTS / "skewed.csv")
    pair, measures = ["qimpute", "missForest"], ["error", "rank_error"]
    means = results.pivot_table(measures, "table", "imputer").reindex(protocol.SKEWED_TABLES)
    means.loc["**mean**"] = means.mean()
    rows = [
        [
            name,
            *(
                cell
                for it in measures
                for cell in (
                    *lowest_bold(row[it][pair]),
                    f"{row[it].qimpute / row[it].missForest - 1:+.1%}",
                )
            ),
        ]
        for name, row in means.iterrows()
    ]
    header = ["error: qimpute", "missForest", "", "rank error: qimpute", "missForest", ""]
    return markdown(["table", *header], rows)


def shifted_gaps_table(results: pd.DataFrame) -> str:
    means = results.pivot_table("error", "table", ["kind", "imputer"], sort=False)
    means = means.reindex(results.table.unique())
    means.loc["**mean**"] = means.mean()
    kinds = [kind for kind in ("number", "label") if kind in means]
    imputers = list(results.imputer.unique())
    rows = [
        [name, *(cell for kind in kinds for cell in lowest_bold(row[kind][imputers]))]
        for name, row in means.iterrows()
    ]
    return markdown(["table", *(f"{kind}s: {it}" for kind in kinds for it in imputers)], rows)


def shifted_gaps() -> str:
    return shifted_gaps_table(pd.read_csv(RESULTS / "shifted_gaps.csv"))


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


def new_rows_table(results: pd.DataFrame) -> str:
    means = results.drop(columns="split").groupby("table", sort=False).mean()
    means.loc["**mean**"] = means.mean()
    rows = [
        [
            name,
            f"{row.energy:.3f}",
            f"{row.refit_energy:.3f}",
            f"{row.energy / row.refit_energy:.3f}",
            *row[["fit_seconds", "draw_seconds", "refit_seconds"]].map("{:.2f}".format),
        ]
        for name, row in means.iterrows()
    ]
    header = ["energy: `draw`", "refit", "ratio", "seconds: `fit`", "`draw`", "refit"]
    return markdown(["table", *header], rows)


def new_rows() -> str:
    return new_rows_table(pd.read_csv(RESULTS / "new_rows.csv"))


def boys() -> str:
    results = pd.read_csv(RESULTS / "boys.csv")
    shares = results.pivot_table("share", "imputer", ["stages", "column"], sort=False)
    header = [f"`{column}`, {stages}" for stages, column in shares]
    return markdown(["at the first stage", *header], shares.map("{:.1%}".format).itertuples())


def coverage_cells(terms: pd.DataFrame) -> list[Any]:
    """The runs, the range of coverage and the largest bias over one design's terms."""
    if terms.empty:
        return [""] * 3
    worst = terms.loc[terms.bias.abs().idxmax()]
    bias = f"{worst.bias:+.1%} ± {worst.bias_error:.1%} ({worst.term})"
    return [f"{worst.runs:,}", f"{terms.coverage.min():.3f} to {terms.coverage.max():.3f}", bias]


def intervals() -> str:
    results, cells = pd.read_csv(RESULTS / "intervals.csv"), coverage_cells
    rows = [
        [
            *design,
            *cells(terms[terms.imputer == "qimpute"]),
            *cells(terms[terms.imputer == "mice"]),
            f"{terms.warned.max():.1%}",
        ]
        for design, terms in results.groupby(["analysis", "mechanism", "n"], sort=False)
    ]
    measures = ("runs", "coverage", "largest bias")
    header = [f"{name} {measure}" for name in ("qimpute", "mice") for measure in measures]
    return markdown(["analysis", "gaps", "n", *header, "qimpute warned"], rows)


def series() -> str:
    results = pd.read_csv(RESULTS / "series.csv")
    order = ["qimpute", "without the options", "interpolation", "Kalman smoother"]
    table = results.pivot_table("error", ["table", "gaps"], "imputer", sort=False)[order]
    behind = table.qimpute / table[order[1:3]].min(axis=1) - 1
    rows = [[*case, *lowest_bold(row), f"{behind[case]:+.1%}"] for case, row in table.iterrows()]
    ratios = table.div(table.interpolation, axis=0).prod() ** (1 / len(table))
    rows.append(["**over interpolation's**", "geometric mean", *lowest_bold(ratios), ""])
    return markdown(["table", "gaps", *order, "against the better of the middle two"], rows)


def analyses() -> str:
    designs = pd.read_csv(RESULTS / "analyses.csv").groupby(
        ["analysis", "mechanism", "n"], sort=False
    )
    rows = [
        [*design, *coverage_cells(terms), f"{terms.warned.max():.1%}"] for design, terms in designs
    ]
    return markdown(
        ["analysis", "gaps", "n", "runs", "coverage", "largest bias", "runs that warned"], rows
    )


def beside_peer(name: str, design: list[str], peer: str) -> str:
    rows = [
        [*row[design], f"{row.qimpute:.2f}", f"{row[peer]:.1f}", f"{row[peer] / row.qimpute:.0f}"]
        for _, row in pd.read_csv(RESULTS / f"{name}.csv").iterrows()
    ]
    return markdown([*design, "qimpute's seconds", f"{peer}'s seconds", "times as fast"], rows)


def analyses_speed() -> str:
    return beside_peer("analyses_speed", ["analysis", "n"], "smcfcs")


def clusters_speed() -> str:
    return beside_peer("clusters_speed", ["analysis", "groups", "size"], "jomo")


def groups_speed() -> str:
    seconds = stored("groups_speed")
    rows = [[name, f"{own:.1f}", f"{own / seconds['none']:.1f}"] for name, own in seconds.items()]
    return markdown(["options", "seconds", "times as long"], rows)


def clusters() -> str:
    rows = []
    for _, row in pd.read_csv(RESULTS / "clusters.csv").iterrows():
        covers, biases = (row.filter(like=it).astype(float) for it in ("covers", "bias"))
        setting = [
            row.analysis,
            row.mechanism,
            f"{row.groups} of {row['size']}",
            row.imputer,
            row.runs,
        ]
        coverage, bias = f"{covers.min():.3f} to {covers.max():.3f}", biases[biases.abs().idxmax()]
        rows.append([*setting, coverage, f"{bias:+.1%}", f"{row.variance_ratio:.2f}"])
    header = ["random", "gaps", "groups", "imputer", "runs", "coverage", "largest bias", "variance"]
    return markdown(header, sorted(rows, key=lambda row: row[:3]))


def stored(name: str) -> Any:
    return json.loads((RESULTS / f"{name}.json").read_text())


def records(entries: list[dict[str, Any]]) -> str:
    header = [name.replace("_mb", " (MB)").replace("_", " ") for name in entries[0]]
    rows = [[v if isinstance(v, str) else f"{v:,}" for v in entry.values()] for entry in entries]
    return markdown(header, rows)


def scaling() -> str:
    return records(stored("scaling")["sizes"])


def latency() -> str:
    rows = [
        [work, f"{own:.3g}", yardstick, f"{other:.3g}", f"{own / other:.1f}"]
        for work, own, yardstick, other in map(dict.values, stored("latency"))
    ]
    return markdown(["work", "seconds", "yardstick", "its seconds", "times as long"], rows)


def cacti() -> str:
    results = pd.read_csv(RESULTS / "cacti.csv")
    means = results.groupby(["mechanism", "rows"])[["r_squared", "rmse"]].mean()
    own = [
        " / ".join(f"{means.loc[(mechanism, rows), measure]:.3f}" for rows in ("fitted", "new"))
        for measure in means
        for mechanism in MECHANISMS
    ]
    header = [f"{measure}, {mechanism}" for measure in ("R²", "RMSE") for mechanism in MECHANISMS]
    published = [[name, *cells.split(", ")] for name, cells in CACTI_TABLE_1.items()]
    return markdown(["fitted rows / new rows", *header], [["qimpute", *own], *published])


def forestdiffusion() -> str:
    results = pd.read_csv(RESULTS / "forestdiffusion.csv").query("table != 'ecoli'")
    tables = {
        measure: results.pivot_table(measure, "table", "method", sort=False)
        for measure in ("AvgMAE", "MinMAE")
    }
    average, least = tables["AvgMAE"], tables["MinMAE"]

    def wins(table: pd.DataFrame, own: str, method: str) -> str:
        is_peer = not method.startswith("qimpute")
        return f"{(table[own] < table[method]).sum()} of {len(table)}" if is_peer else ""

    rows = [
        [
            method,
            f"{average[method].mean():.3f}",
            f"{least[method].mean():.3f}",
            wins(average, "qimpute fills", method),
            wins(average, "qimpute draws", method),
            wins(least, "qimpute draws", method),
        ]
        for method in average
    ]
    header = ["our fills' AvgMAE is lower", "our draws' AvgMAE", "our draws' MinMAE"]
    return markdown(["method", "AvgMAE", "MinMAE", *header], rows)


def energy() -> str:
    results, columns = pd.read_csv(RESULTS / "energy.csv"), []
    for _, cases in results.groupby("mixed"):
        by_method = cases.groupby("method")
        ranks, scores = by_method["rank"].mean(), by_method.score.agg(lambda it: np.log(it).mean())
        places = ranks.rank(method="min").astype(int)
        columns.append(
            [
                f"{places[it]} of {len(places)}: {ranks[it]:.1f} / {np.exp(scores[it]):.2f}"
                for it in ENERGY_METHODS
            ]
        )
    header = ["place: mean rank / geometric mean score", "six numeric tables", "five mixed tables"]
    return markdown(header, zip(ENERGY_METHODS, *columns, strict=True))


def hard_intervals() -> str:
    results = pd.read_csv(RESULTS / "hard_intervals.csv")
    imputers, rows = ["qimpute", "mice pmm", "mice norm", "mice cart"], []
    for case, own in results.groupby(["design", "estimand"], sort=False):
        own = own.set_index("imputer")
        cells = {name: f"{it.coverage:.3f}, {it.bias:+.1%}" for name, it in own.iterrows()}
        rows.append([*case, *(cells.get(it, "") for it in imputers), f"{own.warned.qimpute:.0%}"])
    return markdown(["design", "estimand", *imputers, "qimpute warned"], rows)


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
    error, seconds = paired(full("error")), paired(full("seconds"))
    figure = Figure(figsize=(6.8, 4), layout="constrained")
    axes = figure.subplots()
    for name, n_tables in full("error").count().items():
        colour, is_partial = "tab:red" if name == "qimpute" else "0.3", n_tables < len(TABLES)
        point = seconds[name], error[name]
        axes.plot(*point, "o", color=colour, fillstyle="none" if is_partial else "full")
        label = f"{name}\n({n_tables} tables)" if is_partial else name
        offset = (0, -14 if name == "IterativeImputer" else 7)  # It lies close to two others.
        axes.annotate(label, point, offset, textcoords="offset points", ha="center")
    axes.set(xscale="log", xlabel="time, as a multiple of qimpute's on the same tables")
    axes.set(ylabel="error, as a multiple of qimpute's")
    axes.margins(0.12, 0.15)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PAGE.parent / "images" / "error_against_time.png", dpi=110)


def main() -> None:
    def rewritten(section: re.Match[str]) -> str:
        try:
            return f"<!-- {section[1]} -->\n{globals()[section[1]]()}\n<!-- end -->"
        except FileNotFoundError as error:
            print(f"Left {section[1]} as it is: {error.filename} is missing.", file=sys.stderr)
            return section[0]

    PAGE.write_text(
        re.sub(r"<!-- (\w+) -->.*?<!-- end -->", rewritten, PAGE.read_text(), flags=re.S)
    )
    plot()


if __name__ == "__main__":
    main()
