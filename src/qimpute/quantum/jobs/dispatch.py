"""Sending jobs and waiting for them, so that nothing that was paid for is lost or bought twice."""

import re
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qimpute.errors import QimputeError, QimputeWarning
from qimpute.quantum import samplers
from qimpute.quantum.jobs import batches
from qimpute.quantum.jobs.batches import CircuitBatch
from qimpute.quantum.jobs.record import Counts, Job, Record
from qimpute.quantum.sdks import MEASURED_REGISTER

# So many wait in a service's queue together: few enough that a fault wastes little.
_JOBS_AT_ONCE = 3
# Seconds before a service is asked again. It doubles with each attempt.
_FIRST_PAUSE = 2.0
_SIGNS_OF_WIDTH = re.compile(r"memory|number of qubits|too wide", re.IGNORECASE)


class Workload(NamedTuple):
    """What is still to be sent, if no job fails. `circuits` counts each set of parameter values."""

    jobs: int
    circuits: int
    shots: int


class _Attempt(NamedTuple):
    """A job to send, and how often it has failed."""

    batches: dict[str, CircuitBatch]
    n_failures: int = 0


class _JobError(Exception):
    def __init__(self, message: str, *, may_resend: bool) -> None:
        super().__init__(message)
        self.may_resend = may_resend


class Dispatcher:
    def __init__(self, sampler: Any, record: Record, retries: int, seed: int | None) -> None:
        self.sampler, self.record, self.retries, self.seed = sampler, record, retries, seed
        self.is_local = samplers.is_local(sampler)
        self.limits = batches.SIMULATOR_LIMITS if self.is_local else batches.SERVICE_LIMITS
        if seed is not None and samplers.shares_seed_within_job(sampler):
            self.limits = self.limits._replace(batches=1)
        self._place = samplers.place_of(sampler)
        # How often each batch has been answered. Asking again must bring new shots, not these.
        self._uses: Counter[str] = Counter()
        self._handles: dict[str, Any] = {}

    def keyed(self, wanted: Sequence[CircuitBatch]) -> dict[str, CircuitBatch]:
        keyed, repeats = {}, Counter[str]()
        for batch in wanted:
            digest = batch.digest(self._place)
            keyed[f"{digest}-{self._uses[digest] + repeats[digest]}"] = batch
            repeats[digest] += 1
        return keyed

    def qubits_read(self, wanted: Sequence[CircuitBatch]) -> list[tuple[int, ...]]:
        """Return each batch's measured qubits. The record goes first, as transpilers change."""
        return [
            found[1].qubits if (found := self._paid(key)) else batch.template.measured_qubits
            for key, batch in self.keyed(wanted).items()
        ]

    def workload(self, wanted: Sequence[CircuitBatch]) -> Workload:
        unpaid = [item for item in self.keyed(wanted).items() if not self._paid(item[0])]
        shots = (b.n_runs * samplers.shots_taken(self.sampler, b.shots) for _, b in unpaid)
        n_jobs = len(batches.packed(unpaid, self.limits))
        return Workload(n_jobs, sum(batch.n_runs for _, batch in unpaid), sum(shots))

    def run(self, wanted: Sequence[CircuitBatch]) -> list[Counts]:
        keyed = self.keyed(wanted)
        try:
            self._collect_earlier(keyed)
            missing = [item for item in keyed.items() if not self.record.find(item[0], "done")]
            for _, batch in missing:
                batch.pub()  # Whatever cannot be transpiled shows before the first job.
            self._run_jobs(deque(map(_Attempt, batches.packed(missing, self.limits))))
        except _JobError as error:
            raise QimputeError(f"{error} {self._way_out(keyed, error)}") from error.__cause__
        except KeyboardInterrupt:
            self._cancel()
            raise
        self._uses.update(key.partition("-")[0] for key in keyed)
        return [found[1] for key in keyed if (found := self.record.find(key, "done"))]

    def _paid(self, key: str) -> tuple[Job, Counts] | None:
        return self.record.find(key, "done") or self.record.find(key, "submitted")

    def _collect_earlier(self, keyed: dict[str, CircuitBatch]) -> None:
        """Fetch the jobs that an earlier run sent and did not see the end of."""
        for key in keyed:
            if (found := self.record.find(key, "submitted")) and self._has_handle(job := found[0]):
                try:
                    self._collect(job)
                except _JobError:
                    if self.record.find(key, "submitted"):
                        raise

    def _has_handle(self, job: Job) -> bool:
        if job.id in self._handles:
            return True
        if service := samplers.service_of(self.sampler):
            try:
                self._handles[job.id] = service.job(job.id)
                return True
            except Exception as error:
                if type(error).__name__ != "RuntimeJobNotFound":
                    message = f"Job {job.id} was sent earlier, and cannot be looked up: {error}"
                    raise _JobError(message, may_resend=False) from error
        if not self.is_local:
            message = f"Job {job.id} was sent earlier but cannot be found, so it is sent again."
            warnings.warn(message, QimputeWarning, stacklevel=2)
        self.record.add(replace(job, status="failed", error="It could not be found again."))
        return False

    def _run_jobs(self, waiting: deque[_Attempt]) -> None:
        """Send jobs and wait for them. After one fails for good, only wait for those out."""
        out: deque[tuple[_Attempt, Job]] = deque()
        fatal = None
        while out or (waiting and not fatal):
            try:
                if waiting and not fatal and len(out) < _JOBS_AT_ONCE:
                    attempt = waiting.popleft()
                    self._pause(attempt.n_failures)
                    with self._seeded(attempt):
                        job = self._submit(attempt.batches)
                        # A simulator reads its seed while it runs, so it gets one job at a time.
                        if self.is_local:
                            self._collect(job)
                        else:
                            out.append((attempt, job))
                else:
                    attempt, job = out.popleft()
                    self._collect(job)
            except _JobError as error:
                is_worthwhile = error.may_resend and not _SIGNS_OF_WIDTH.search(str(error))
                if is_worthwhile and attempt.n_failures < self.retries:
                    waiting.appendleft(attempt._replace(n_failures=attempt.n_failures + 1))
                else:
                    fatal = fatal or error
        if fatal:
            raise fatal

    def _seeded(self, attempt: _Attempt) -> AbstractContextManager[None]:
        """Seed by the job's content, so that a resumed run does not replay the first's stream."""
        if self.seed is None:
            return nullcontext()
        key = next(iter(attempt.batches)).encode()
        return samplers.fresh_seed(self.sampler, np.random.default_rng([self.seed, *key]))

    def _pause(self, n_failures: int) -> None:
        if n_failures and not self.is_local:
            time.sleep(_FIRST_PAUSE * 2 ** (n_failures - 1))

    def _submit(self, keyed: dict[str, CircuitBatch]) -> Job:
        pubs, shots = [batch.pub() for batch in keyed.values()], next(iter(keyed.values())).shots
        try:
            handle = self.sampler.run(pubs, shots=shots)
        except Exception as error:
            raise _JobError(f"The sampler refused a job: {_why(error)}", may_resend=True) from error
        job_id = str(handle.job_id() if hasattr(handle, "job_id") else uuid.uuid4())
        counts = (
            Counts(key, batch.template.name, batch.inputs, batch.template.measured_qubits)
            for key, batch in keyed.items()
        )
        self._handles[job_id] = handle
        self.record.add(job := Job(job_id, "submitted", tuple(counts)))
        return job

    def _collect(self, job: Job) -> None:
        """Wait for a job. If only the connection fails, ask again and leave the job running."""
        for n_failures in range(self.retries + 1):
            self._pause(n_failures)
            try:
                results = zip(job.counts, self._handles[job.id].result(), strict=True)
                counts = tuple(_answered(*pair) for pair in results)
            except Exception as error:
                cause, status = error, samplers.status_of(self._handles[job.id])
                if status == "CANCELLED":
                    self._close(replace(job, status="cancelled"))
                    raise _JobError(f"Job {job.id} was cancelled.", may_resend=False) from error
                if status == "ERROR" or self.is_local:
                    self._close(replace(job, status="failed", error=_why(error)))
                    message = f"Job {job.id} failed: {_why(error)}"
                    raise _JobError(message, may_resend=True) from error
            else:
                return self._close(replace(job, status="done", counts=counts))
        message = f"The result of job {job.id} could not be fetched: {_why(cause)}"
        raise _JobError(message, may_resend=False) from cause

    def _close(self, job: Job) -> None:
        self.record.add(job)
        del self._handles[job.id]

    def _cancel(self) -> None:
        """Cancel the open jobs. One that is past that stays submitted, for the next run."""
        for job_id, handle in list(self._handles.items()):
            with suppress(Exception):
                handle.cancel()
            if samplers.status_of(handle) == "CANCELLED" and job_id in self.record.jobs:
                self._close(replace(self.record.jobs[job_id], status="cancelled"))

    def _way_out(self, keyed: dict[str, CircuitBatch], error: _JobError) -> str:
        if _SIGNS_OF_WIDTH.search(str(error)):
            widest = max(batch.template.n_qubits for batch in keyed.values())
            return (
                f"The widest circuit has {widest} qubits. Fit with a lower max_qubits, or use "
                "folded=True with fewer qubits."
            )
        if self.record.path:
            return f"Finished jobs are kept in {self.record.path}. Run again to send only the rest."
        return "Finished jobs are kept in this Backend. Call again with it to send only the rest."


def _answered(counts: Counts, result: Any) -> Counts:
    """Add a result's shots to the counts. There may be more than asked for, as when IBM twirls."""
    measured = result.data[MEASURED_REGISTER].to_bool_array(order="little")
    lines = measured.swapaxes(-1, -2).reshape(-1, measured.shape[-2])
    return counts.with_outcomes(lines[np.arange(len(counts.inputs))])


def _why(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".rstrip(".: ") + "."
