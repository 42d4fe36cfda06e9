"""Error of point fills against the gate budget, ideal and under a fake device's noise.

    python benchmarks/noise_budget.py

The penguins lose 20% of their cells, under three masks. Writes results/noise_budget.csv and the
plot in docs/quantum.md.
"""

from itertools import product
from pathlib import Path

import pandas as pd
import protocol
from matplotlib.figure import Figure
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

from qimpute import Backend, QuantumImputer

RESULTS = Path(__file__).parent / "results" / "noise_budget.csv"
PLOT = Path(__file__).parents[1] / "docs" / "images" / "quantum" / "noise_budget.png"
MAX_QUBITS = 6
GATE_BUDGETS = (2, 4, 8, 16, 32)
MASKS = (0, 1, 2)


def backends(seed: int) -> dict[str, Backend | None]:
    noisy = SamplerV2.from_backend(FakeNairobiV2())
    return {
        "closed form": None,
        "ideal": Backend(SamplerV2(), random_state=seed),
        "noisy, gate list": Backend(noisy, lowered=False, random_state=seed),
        "noisy, lowered": Backend(noisy, random_state=seed),
        "noisy, folded": Backend(noisy, folded=True, qubits=4, random_state=seed),
    }


def measure() -> pd.DataFrame:
    truth, rows = protocol.load_table("palmerpenguins/penguins"), []
    for seed, max_gates in product(MASKS, GATE_BUDGETS):
        mask = protocol.make_mask(truth, "MCAR", 0.2, seed)
        table = protocol.hide(truth, mask)
        imputer = QuantumImputer(max_gates=max_gates, max_qubits=MAX_QUBITS, n_jobs=1).fit(table)
        for run, backend in backends(seed).items():
            error = protocol.relative_error(truth, imputer.transform(table, backend=backend), mask)
            rows.append(
                {"mask": seed, "max_gates": max_gates, "run": run, "error": round(error, 4)}
            )
    return pd.DataFrame(rows)


def plot(results: pd.DataFrame) -> None:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for (run, own), marker in zip(results.groupby("run", sort=False), "oxs^D", strict=True):
        errors = own.groupby("max_gates").error
        (line,) = axes.plot(errors.mean(), marker=marker, markersize=5, label=run)
        low, high = errors.min(), errors.max()
        axes.fill_between(low.index, low, high, color=line.get_color(), alpha=0.1, linewidth=0)
    axes.axhline(1, color="0.4", linestyle=":", label="mean/mode")
    axes.set_xscale("log", base=2)
    axes.set_xticks(GATE_BUDGETS, map(str, GATE_BUDGETS))
    axes.set(
        xlabel="max_gates",
        ylabel="error relative to mean/mode",
        title=f"Penguins, max_qubits={MAX_QUBITS}, noise of fake_nairobi",
    )
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    PLOT.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOT, dpi=120)


if __name__ == "__main__":
    measured = measure()
    measured.to_csv(RESULTS, index=False)
    plot(measured)
    print(measured.pivot_table("error", "max_gates", "run", sort=False).round(3).to_string())
