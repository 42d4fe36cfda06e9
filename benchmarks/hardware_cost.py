"""Qubits, two-qubit gates and depth of fitted circuits, as they stand and lowered.

    python benchmarks/hardware_cost.py

Each core table is cut to 500 rows and loses 20% of its cells. The first circuit of its first,
middle and last column is transpiled. Writes results/hardware_cost.csv and prints a summary.
"""

from pathlib import Path
from typing import Any

import pandas as pd
import protocol
from qiskit_ibm_runtime.fake_provider import FakeTorino

from qimpute import Circuit, QuantumImputer

RESULTS = Path(__file__).parent / "results" / "hardware_cost.csv"
BUDGETS: dict[str, dict[str, Any]] = {
    "100 qubits, 500 gates": {"max_qubits": 100, "max_gates": 500},
    "20 qubits, 64 gates": {"max_qubits": 20, "max_gates": 64},
    "7 qubits, 32 gates": {"max_qubits": 7, "max_gates": 32},
    "5 qubits, 8 gates": {"max_qubits": 5, "max_gates": 8},
}


def costs(circuit: Circuit, device: Any) -> dict[str, int]:
    written, lowered = (circuit.cost(device, lowered=flag)._asdict() for flag in (False, True))
    return written | {f"lowered_{name}": value for name, value in lowered.items()}


def measure() -> pd.DataFrame:
    rows, devices = [], {"all-to-all": None, "fake_torino": FakeTorino()}
    for name in protocol.CORE_TABLES:
        truth = protocol.load_table(name, max_rows=500)
        table = protocol.hide(truth, protocol.make_mask(truth, "MCAR", 0.2, 0))
        columns = list(table.columns[[0, table.shape[1] // 2, -1]])
        for budget, limits in BUDGETS.items():
            imputer = QuantumImputer(columns=columns, n_jobs=1, **limits).fit(table)
            for column in columns:
                circuit = imputer.circuits(column)[0]
                print(name, budget, circuit, flush=True)
                # Routing the widest circuits takes minutes each.
                for coupling in devices if limits["max_qubits"] <= 20 else ["all-to-all"]:
                    case = {"budget": budget, "device": coupling, "table": name, "column": column}
                    rows.append(case | costs(circuit, devices[coupling]))
    return pd.DataFrame(rows)


def summary(results: pd.DataFrame) -> pd.DataFrame:
    """Medians, and the lowered form's share of the two-qubit gates."""
    results = results.assign(share=results.lowered_two_qubit_gates / results.two_qubit_gates)
    groups = results.groupby(["budget", "device"], sort=False)
    totals = groups.sum(numeric_only=True)
    return groups.median(numeric_only=True).assign(
        worst_share=groups.share.max(),
        share_of_total=totals.lowered_two_qubit_gates / totals.two_qubit_gates,
    )


if __name__ == "__main__":
    measured = measure()
    measured.to_csv(RESULTS, index=False)
    print(summary(measured).round(2).to_string())
