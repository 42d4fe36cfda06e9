"""Time and memory of `fit_distribution`, against the paper's way of fitting.

    python benchmarks/paper_speed.py

Both fit the quadratic ansatz at N = 16, on one thread. The paper's way is SciPy's SLSQP at its
defaults, from a random start, with numerical gradients. It is run as `optimizer="slsqp"`, so it
shares the library's packed products. To show that this is no handicap, one evaluation of its
objective is also timed with a precomputed dense matrix and BLAS.
"""

import json
import statistics
import subprocess
import sys
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from qimpute import fit_distribution
from qimpute.circuit.closed_form import bits_of, sign_matrix
from qimpute.circuit.gates import ansatz_gates
from qimpute.distribution.hellinger import angles_of, overlap_distance
from qimpute.distribution.signs import PackedInputs, SignMatrix
from qimpute.paper.distributions import gaussian, majority

RESULTS = Path(__file__).parent / "results" / "paper_speed.json"
TIMED_INPUTS = 16
RUNS = {"lbfgs": 3, "slsqp": 1}  # A short time is noisy, so ours is a median.

# Linux's VmHWM starts afresh in a new program, where ru_maxrss would carry this process's peak.
MEMORY_SCRIPT = """
import pathlib, re, sys
from qimpute import fit_distribution
from qimpute.paper import majority
distance = fit_distribution(majority(20), sys.argv[1]).hellinger
print(distance, re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
"""


def timed_fits(p1: np.ndarray, optimizer: str) -> dict[str, Any]:
    seconds, distances = [], []
    for seed in range(RUNS[optimizer]):
        start = time.perf_counter()
        fit = fit_distribution(p1, "quadratic", optimizer=optimizer, random_state=seed)
        seconds.append(round(time.perf_counter() - start, 4))
        distances.append(round(fit.hellinger, 4))
    return {"seconds": seconds, "hellinger": distances}


def compare(p1: np.ndarray) -> dict[str, Any]:
    ours, papers = timed_fits(p1, "lbfgs"), timed_fits(p1, "slsqp")
    ratio = statistics.median(papers["seconds"]) / statistics.median(ours["seconds"])
    return {"qimpute": ours, "paper": papers, "times_faster": round(ratio, 1)}


def objective_milliseconds() -> dict[str, float]:
    gates, indices = ansatz_gates("quadratic", TIMED_INPUTS), np.arange(2**TIMED_INPUTS)
    packed = SignMatrix.of_gates(gates, PackedInputs(indices, TIMED_INPUTS))
    dense, _ = sign_matrix(gates, bits_of(indices, TIMED_INPUTS))
    angles = np.random.default_rng(0).uniform(-np.pi, np.pi, len(gates) + 1)
    target = angles_of(majority(TIMED_INPUTS))
    objectives = {
        "packed": lambda: overlap_distance(packed.times(angles), target),
        "dense": lambda: overlap_distance(dense @ angles, target),
    }
    return {
        name: round(1000 * min(timeit.repeat(objective, number=1, repeat=30)), 2)
        for name, objective in objectives.items()
    }


def peak_memory(ansatz: str) -> dict[str, float]:
    printed = subprocess.check_output([sys.executable, "-c", MEMORY_SCRIPT, ansatz], text=True)
    distance, kibibytes = map(float, printed.split())
    return {"peak_megabytes": round(kibibytes * 1024 / 1e6), "hellinger": round(distance, 4)}


def main() -> None:
    measurements = {
        "majority_20_linear": lambda: peak_memory("linear"),
        "majority_20_quadratic": lambda: peak_memory("quadratic"),
        "paper_objective_milliseconds": objective_milliseconds,
        "gaussian_16_quadratic": lambda: compare(gaussian(TIMED_INPUTS)),
        "majority_16_quadratic": lambda: compare(majority(TIMED_INPUTS)),
    }
    results = {}
    with threadpool_limits(1):
        for name, measure in measurements.items():
            results[name] = measure()
            print(name, json.dumps(results[name]), flush=True)
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
