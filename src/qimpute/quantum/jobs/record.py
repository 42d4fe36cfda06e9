"""What was sent and what came back, in memory and in a file that survives a crash."""

import base64
import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from qimpute.arrays import Bits, Indices
from qimpute.errors import QimputeError

_HEADER = b'{"qimpute_jobs": 1}\n'


@dataclass(frozen=True, eq=False)
class Counts:
    """One circuit's part of a job, as the sampler returned it.

    Attributes:
        circuit: What its measured qubit means.
        inputs: A line per distinct row: its input bits or, if folded, its angle.
        qubits: The device's qubits that were read.
        shots: The shots that each line got; 0 until the job is done.
    """

    key: str = field(repr=False)
    circuit: str
    inputs: NDArray[Any] = field(repr=False)
    qubits: tuple[int, ...]
    shots: int = 0
    packed: bytes = field(default=b"", repr=False)

    @property
    def outcomes(self) -> Bits:
        """Lines by shots."""
        bits = np.unpackbits(np.frombuffer(self.packed, np.uint8)).view(bool)
        return bits[: len(self.inputs) * self.shots].reshape(len(self.inputs), self.shots)

    @property
    def ones(self) -> Indices:
        """Per line, the shots that read 1."""
        return self.outcomes.sum(axis=1)

    def with_outcomes(self, outcomes: Bits) -> "Counts":
        return replace(self, shots=outcomes.shape[1], packed=np.packbits(outcomes).tobytes())


@dataclass(frozen=True)
class Job:
    """A job that a `Backend` sent. `id` is the service's own, and `error` says why it failed."""

    id: str
    status: Literal["submitted", "done", "failed", "cancelled"]
    counts: tuple[Counts, ...] = field(repr=False)
    error: str | None = None


class Record:
    """A backend's jobs. Its file is JSON Lines and only grows; a job's last line is its state."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        if path is not None and not isinstance(path, str | os.PathLike):
            raise QimputeError(f"record must be the name of a file, not {path!r}.")
        self.path = None if path is None else Path(path).absolute()
        self.jobs: dict[str, Job] = {}
        self._latest: dict[str, tuple[Job, Counts]] = {}
        if self.path is not None:
            self._open(self.path)

    def find(self, key: str, status: str) -> tuple[Job, Counts] | None:
        """The latest job for that batch, if it has that status."""
        found = self._latest.get(key)
        return found if found and found[0].status == status else None

    def add(self, job: Job) -> None:
        self._remember(job)
        if self.path is not None:
            _append(self.path, json.dumps(_as_json(job)).encode() + b"\n")

    def _remember(self, job: Job) -> None:
        self.jobs[job.id] = job
        self._latest.update({counts.key: (job, counts) for counts in job.counts})

    def _open(self, path: Path) -> None:
        _append(path, b"")  # A file that cannot be written must show before a job is paid for.
        with path.open("rb") as file:
            header = file.read(len(_HEADER))
            if header not in (b"", _HEADER):
                raise QimputeError(
                    f"{path} is not a record of jobs, and was left as it is. Name a new file."
                )
            line = header
            for number, line in enumerate(file, 2):
                try:
                    self._remember(_from_json(json.loads(line)))
                except json.JSONDecodeError:
                    continue  # Cut short by a crash. The job's earlier line still holds its id.
                except (KeyError, TypeError, ValueError):
                    raise QimputeError(
                        f"Line {number} of the record {path} is damaged. Delete that line, or "
                        "name a new file."
                    ) from None
        if not line.endswith(b"\n"):
            _append(path, b"\n" if header else _HEADER)


def _append(path: Path, text: bytes) -> None:
    try:
        with path.open("ab") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise QimputeError(f"Cannot write the record {path}: {error.strerror}.") from error


def _as_json(job: Job) -> dict[str, Any]:
    counts = [
        {
            "key": item.key,
            "circuit": item.circuit,
            "inputs": (item.inputs * 1).tolist(),
            "qubits": item.qubits,
            "shots": item.shots,
            "ones": item.ones.tolist(),
            "outcomes": base64.b64encode(item.packed).decode(),
        }
        for item in job.counts
    ]
    return {"id": job.id, "status": job.status, "error": job.error, "counts": counts}


def _from_json(saved: dict[str, Any]) -> Job:
    counts = []
    for item in saved["counts"]:
        inputs, packed = np.array(item["inputs"]), base64.b64decode(item["outcomes"])
        inputs = inputs.astype(bool) if inputs.dtype.kind == "i" else inputs
        qubits = tuple(item["qubits"])
        counts.append(Counts(item["key"], item["circuit"], inputs, qubits, item["shots"], packed))
        if counts[-1].ones.tolist() != item["ones"]:
            raise ValueError("the shots and their counts disagree")
    return Job(saved["id"], saved["status"], tuple(counts), saved["error"])
