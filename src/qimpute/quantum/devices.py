"""Devices by name, and the local simulators that stand in for them."""

from difflib import get_close_matches
from typing import Any

from qimpute.errors import QimputeError, require


def checked_device(device: Any) -> Any:
    """None, a Qiskit backend, or the fake device of that name."""
    if isinstance(device, str):
        return fake_device(device)
    if device is None or isinstance(device, require("qiskit.providers", "qiskit").BackendV2):
        return device
    raise QimputeError(
        "device must be a Qiskit backend or a fake device's name, like 'fake_manila', "
        f"not {device!r}."
    )


def fake_device(name: str) -> Any:
    """One of IBM Runtime's stored snapshots of a device's gates, coupling and noise."""
    provider = require("qiskit_ibm_runtime.fake_provider", "qiskit")
    classes = {
        known: member
        for member in vars(provider).values()
        if isinstance(member, type) and (known := getattr(member, "backend_name", None))
    }
    if name not in classes:
        near = get_close_matches(f"fake_{name.lower().removeprefix('fake')}", classes, n=1)
        raise QimputeError(
            f"There is no fake device {name!r}. "
            + (f"The nearest name is {near[0]}. " if near else "")
            + f"Choose from: {', '.join(sorted(classes))}."
        )
    return classes[name]()
