"""What the SamplerV2 interface leaves out: a sampler's device, noise, seed, shots and jobs."""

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


def place_of(sampler: Any) -> str:
    """Where jobs run. Shots from one place never stand in for those of another."""
    device = device_of(sampler)
    name = type(sampler).__name__ if device is None else device.name
    return f"{name} with noise" if _has_noise_model(sampler) else name


def is_local(sampler: Any) -> bool:
    """Whether it is a simulator in this process, whose jobs cost nothing and wait in no queue."""
    return _seed_place(sampler) is not None


def runs_elsewhere(sampler: Any, device: Any) -> bool:
    """Whether the sampler is known to run neither on the device nor with its noise."""
    own = device_of(sampler)
    if _comes_from(device, "qiskit_aer") and not device.options.noise_model:
        return False
    if own is None:
        return _is_statevector(sampler)
    # Aer names a simulator after the device that it copies, unless it was given the noise alone.
    is_given_noise = _has_noise_model(sampler) and "from(" not in own.name
    return not (is_given_noise or own.name == device.name or f"({device.name})" in own.name)


def _has_noise_model(sampler: Any) -> bool:
    run_options = getattr(getattr(sampler, "options", None), "run_options", None)
    own_options = getattr(device_of(sampler), "options", None)
    given = run_options.get("noise_model") if isinstance(run_options, dict) else None
    return (given or getattr(own_options, "noise_model", None)) is not None


def shots_taken(sampler: Any, shots: int) -> int:
    """Return the shots really taken. IBM's twirling rounds them up to equal shares per circuit."""
    twirling: Any = getattr(getattr(sampler, "options", None), "twirling", None)
    switches = [getattr(twirling, name, None) for name in ("enable_gates", "enable_measure")]
    if not any(switch is True for switch in switches):
        return shots
    n_circuits, each = (
        value if isinstance(value, int) else 0
        for value in (twirling.num_randomizations, twirling.shots_per_randomization)
    )
    # Left to itself, it takes up to 32 circuits of at least 64 shots.
    each = each or (-(-shots // n_circuits) if n_circuits else max(-(-shots // 32), 64))
    return each * (n_circuits or -(-shots // each))


def service_of(sampler: Any) -> Any:
    """What finds a job by its id, as IBM's service does; None if there is nothing of the kind."""
    service = getattr(device_of(sampler), "service", None)
    return service if hasattr(service, "job") else None


def status_of(job: Any) -> str | None:
    """Return a status such as "ERROR" or "CANCELLED", or None if the service does not answer."""
    if not hasattr(job, "status"):
        return "ERROR"  # All that is known is that its result raised one.
    try:
        status = job.status()
    except Exception:
        return None
    return str(getattr(status, "name", status))


def seed_of(sampler: Any) -> Any:
    place = _seed_place(sampler)
    seed = getattr(*place) if place else None
    return seed if isinstance(seed, int | np.integer | np.random.Generator) else None


def shares_seed_within_job(sampler: Any) -> bool:
    """Whether all circuits of a seeded job get one random stream, as in IBM's local mode."""
    return is_local(sampler) and _comes_from(sampler, "qiskit_ibm_runtime")


def has_seeded_device(sampler: Any) -> bool:
    return getattr(getattr(device_of(sampler), "options", None), "seed_simulator", None) is not None


def has_independent_shots(sampler: Any) -> bool:
    """Whether `fresh_seed` is known to give each parameter set its own random stream."""
    return is_local(sampler) or _comes_from(sampler, "qiskit_ibm_runtime")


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
