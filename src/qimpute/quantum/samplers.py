"""What the SamplerV2 interface leaves out: a sampler's device, and a simulator's seed."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qimpute.errors import require

# StatevectorSampler declares no limit, and 2^26 amplitudes take 1 GB for every row.
_STATEVECTOR_QUBITS = 26


def device_of(sampler: Any) -> Any:
    """The backend behind Qiskit's, Aer's and IBM Runtime's samplers; None for others."""
    device = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    device = device() if callable(device) else device
    return device if isinstance(device, require("qiskit.providers", "qiskit").BackendV2) else None


def width_of(sampler: Any, device: Any) -> int | None:
    if device is not None:
        return device.num_qubits
    return _STATEVECTOR_QUBITS if _is_statevector(sampler) else None


def seed_of(sampler: Any) -> Any:
    place = _seed_place(sampler)
    seed = getattr(*place) if place else None
    return seed if isinstance(seed, int | np.integer | np.random.Generator) else None


def has_independent_shots(sampler: Any) -> bool:
    """Whether `fresh_seed` is known to give each parameter set its own random stream."""
    return _seed_place(sampler) is not None or _comes_from(sampler, "qiskit_ibm_runtime")


@contextmanager
def fresh_seed(sampler: Any, rng: np.random.Generator) -> Iterator[None]:
    """Seed a simulator for one job. Left alone, a seeded one repeats its stream in every job."""
    place = _seed_place(sampler)
    if place is None:
        yield
        return
    own_seed = getattr(*place)
    # Given a number, StatevectorSampler even restarts the stream for each parameter set.
    setattr(*place, rng if _is_statevector(sampler) else int(rng.integers(2**31)))
    try:
        yield
    finally:
        setattr(*place, own_seed)


def _seed_place(sampler: Any) -> tuple[Any, str] | None:
    if _is_statevector(sampler) or _comes_from(sampler, "qiskit_aer"):
        return (sampler, "_seed") if hasattr(sampler, "_seed") else None
    if not _comes_from(device_of(sampler), "qiskit_aer", "qiskit_ibm_runtime.fake", "qiskit."):
        return None
    options = getattr(sampler, "options", None)
    options = getattr(options, "simulator", options)
    return (options, "seed_simulator") if hasattr(options, "seed_simulator") else None


def _is_statevector(sampler: Any) -> bool:
    return isinstance(sampler, require("qiskit.primitives", "qiskit").StatevectorSampler)


def _comes_from(instance: Any, *packages: str) -> bool:
    """An isinstance that imports nothing. Every backend shares Qiskit's abstract base."""
    return any(
        kind.__module__.startswith(packages)
        for kind in type(instance).__mro__
        if kind.__module__ != "qiskit.providers.backend"
    )
