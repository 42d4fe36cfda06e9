"""Error of point fills against the qubit budget, and the two-qubit gates that each budget takes.

    python benchmarks/device_sizes.py [MAX_QUBITS ...]      0 is no budget

The tables and masks are those of `point_fills.py full`, whose stored errors of missForest are the
yardstick. Each result is appended to results/device_sizes.csv at once, and a stopped run goes on
where it was; delete the file to measure again. Draws the plot in docs/quantum.md.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import protocol
from matplotlib.figure import Figure

from qimpute import QuantumImputer

RESULTS = Path(__file__).parent / "results" / "device_sizes.csv"
PLOT = Path(__file__).parents[1] / "docs" / "images" / "quantum" / "device_sizes.png"
BUDGETS = (0, 4, 8, 16, 32, 64, 127)


def measure(name: str, max_qubits: int) -> dict[str, Any]:
    """Gates are those of the middle column's first circuit, lowered, if any qubits may interact."""
    truth = protocol.load_table(name)
    mask = protocol.make_mask(truth, "MCAR", 0.2, 0)
    imputer = QuantumImputer(max_qubits=max_qubits or None)
    error = protocol.relative_error(truth, imputer.fit_transform(protocol.hide(truth, mask)), mask)
    circuit = imputer.circuits(truth.columns[truth.shape[1] // 2])[0]
    # Transpiling a circuit without a budget can take minutes.
    gates = circuit.cost(lowered=True).two_qubit_gates if max_qubits else None
    case = {"max_qubits": max_qubits, "table": name}
    return case | {"error": round(error, 5), "two_qubit_gates": gates}


def plot(summary: pd.DataFrame, missforest: float) -> None:
    figure = Figure((9, 3.9), layout="constrained")
    by_qubits, by_gates = figure.subplots(1, 2, sharey=True)
    budgeted = summary.drop(0)
    for axes, sizes in (by_qubits, budgeted.index), (by_gates, budgeted.two_qubit_gates):
        axes.plot(sizes, budgeted.error, marker="o", label="with a budget")
        axes.axhline(missforest, color="C1", linestyle="--", label="missForest")
        axes.axhline(summary.error[0], color="0.4", linestyle=":", label="no budget")
        axes.set_xscale("log")
        axes.spines[["top", "right"]].set_visible(False)
    for max_qubits, (error, gates) in budgeted.iterrows():
        by_gates.annotate(max_qubits, (gates, error), xytext=(3, 5), textcoords="offset points")
    by_qubits.set_xticks(budgeted.index, map(str, budgeted.index))
    by_qubits.minorticks_off()
    by_qubits.set(xlabel="max_qubits", ylabel="error relative to mean/mode")
    by_gates.set(xlabel="mean two-qubit gates (labels: max_qubits)")
    by_qubits.legend(frameon=False)
    figure.savefig(PLOT, dpi=120)


def main() -> None:
    warnings.simplefilter("ignore")
    done = set(pd.read_csv(RESULTS, index_col=[0, 1]).index) if RESULTS.exists() else set()
    for max_qubits in [int(word) for word in sys.argv[1:]] or BUDGETS:
        for name in (name for name in protocol.TABLES if (max_qubits, name) not in done):
            row = pd.DataFrame([measure(name, max_qubits)])
            row.to_csv(RESULTS, mode="a", header=not RESULTS.exists(), index=False)
    groups = pd.read_csv(RESULTS).groupby("max_qubits")
    summary = groups.agg({"error": "mean", "two_qubit_gates": "mean"})
    summary = summary[groups.size() == len(protocol.TABLES)]
    peers = pd.read_csv(RESULTS.with_name("full.csv"))
    missforest = peers.error[peers.imputer == "missForest"].mean()
    print(summary.round(3).to_string(), f"\nmissForest: {missforest:.3f}")
    if 0 in summary.index and len(summary) > 1:
        plot(summary, missforest)


if __name__ == "__main__":
    main()
