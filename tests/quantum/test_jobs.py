"""Jobs on a mock of a paid service, which fails when it is told to."""

import json
from collections import deque
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import all_inputs, simulate
from qiskit import generate_preset_pass_manager
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.exceptions import RuntimeJobFailureError, RuntimeJobNotFound

from qimpute import Backend, Circuit, QimputeError, QimputeWarning
from qimpute.quantum import samplers
from qimpute.quantum.jobs import batches, dispatch

# Certain outcomes, which differ from row to row.
PARITY, ROWS = Circuit.linear(3), all_inputs(3)
ODD = simulate(PARITY, ROWS).round()
COIN = Circuit(1, angles=[np.pi / 4])


class MockJob:
    def __init__(self, name, pubs, shots, fate):
        self.name, self.pubs, self.shots, self.state = name, pubs, shots, "QUEUED"
        self.fates = deque(fate.split())

    def job_id(self):
        return self.name

    def status(self):
        return self.state

    def cancel(self):
        if self.state == "DONE":
            raise RuntimeError("too late")
        self.state = "CANCELLED"

    def result(self):
        fate = self.fates.popleft() if self.fates else "done"
        if fate == "interrupt":
            raise KeyboardInterrupt
        if fate == "crash":
            raise SystemExit
        if fate == "offline":
            raise ConnectionError("no route")
        if fate in ("ERROR", "CANCELLED"):
            self.state = fate
        if self.state in ("ERROR", "CANCELLED"):
            raise RuntimeJobFailureError("the fridge warmed up")
        self.state = "DONE"
        rng = np.random.default_rng(list(self.name.encode()))
        return StatevectorSampler(seed=rng).run(self.pubs, shots=self.shots).result()


class MockService:
    """Also its own sampler. `fates` says what happens to each job in turn."""

    def __init__(self, *fates):
        self.fates, self.sent, self.most_queued = deque(fates), {}, 0

    def run(self, pubs, shots):
        fate = self.fates.popleft() if self.fates else ""
        if fate == "refused":
            raise ConnectionError("busy")
        name = f"job{len(self.sent)}"
        self.sent[name] = MockJob(name, pubs, shots, fate)
        self.most_queued = max(self.most_queued, self.states().count("QUEUED"))
        return self.sent[name]

    def job(self, name):
        if name not in self.sent:
            raise RuntimeJobNotFound(name)
        return self.sent[name]

    def states(self):
        return [job.state for job in self.sent.values()]


@pytest.fixture(autouse=True)
def small_jobs(monkeypatch):
    """The eight rows take four jobs."""
    monkeypatch.setattr(batches, "SERVICE_LIMITS", batches.SERVICE_LIMITS._replace(runs=2))
    monkeypatch.setattr(dispatch, "_FIRST_PAUSE", 0)


@pytest.fixture
def resumable(tmp_path, monkeypatch):
    """Builds backends that share a record, as runs of one program do."""
    monkeypatch.setattr(samplers, "service_of", lambda sampler: sampler)
    return lambda service, **options: Backend(
        service, shots=16, record=tmp_path / "jobs.jsonl", **options
    )


def statuses(backend):
    return [job.status for job in backend.jobs]


def test_jobs_wait_in_the_queue_together_and_keep_their_ids_and_counts():
    backend = Backend(service := MockService(), shots=16)
    assert backend.workload([(PARITY, ROWS)]) == (4, 8, 128)
    assert not service.sent
    assert np.array_equal(backend.probabilities(PARITY, ROWS), ODD)
    assert service.most_queued == 3
    assert [job.id for job in backend.jobs] == list(service.sent)
    for (counts,) in (job.counts for job in backend.jobs):
        assert counts.ones.tolist() == (16 * (counts.inputs.sum(axis=1) % 2)).tolist()


@settings(max_examples=10)
@given(st.lists(st.integers(0, 8), max_size=5), st.integers(1, 9), st.integers(1, 40))
def test_jobs_keep_to_the_limits_and_to_the_workload(n_rows, most_runs, most_controls):
    limits = batches.Limits(runs=most_runs, shots=30, controls=3 * most_controls)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "SERVICE_LIMITS", limits)
        backend = Backend(service := MockService(), shots=4)
    requests = [(PARITY, ROWS[:count]) for count in n_rows]
    workload, answers = backend.workload(requests), backend.probabilities_together(requests)
    assert [shares.tolist() for shares in answers] == [ODD[:count].tolist() for count in n_rows]
    runs = [sum(len(values) for _, values in job.pubs) for job in service.sent.values()]
    assert workload == (len(runs), sum(n_rows), 4 * sum(runs))
    most = min(most_runs, 7, most_controls)
    assert max(runs, default=0) <= most
    assert len(runs) <= 2 * sum(runs) / most + 1


@pytest.mark.parametrize(
    ("fates", "expected"),
    [
        (["", "ERROR"], ["done", "failed", "done", "done", "done"]),
        (["refused", "refused"], ["done"] * 4),
        (["offline offline"], ["done"] * 4),
    ],
)
def test_only_a_job_that_failed_is_sent_again(fates, expected):
    backend = Backend(service := MockService(*fates), shots=16)
    assert np.array_equal(backend.probabilities(PARITY, ROWS), ODD)
    assert statuses(backend) == expected
    assert len(service.sent) == len(expected)


def test_a_lasting_failure_names_its_cause_and_keeps_the_other_jobs():
    backend = Backend(service := MockService("", "ERROR"), shots=16, retries=0)
    with pytest.raises(QimputeError, match=r"Job job1 failed: .*fridge.*are kept") as caught:
        backend.probabilities(PARITY, ROWS)
    assert "qubits" not in str(caught.value)
    assert statuses(backend) == ["done", "failed", "done", "done"]
    assert backend.workload([(PARITY, ROWS)]).jobs == 1
    assert np.array_equal(backend.probabilities(PARITY, ROWS), ODD)
    assert len(service.sent) == 5


def test_retries_end_and_a_job_that_somebody_cancelled_is_not_sent_again():
    for fate, n_sent, message in ("ERROR", 3, "failed"), ("CANCELLED", 1, "was cancelled"):
        with pytest.raises(QimputeError, match=message):
            Backend(service := MockService(*[fate] * 9)).probabilities(COIN, [0])
        assert len(service.sent) == n_sent


def test_an_interrupt_cancels_what_is_queued_and_the_next_run_sends_the_rest(resumable):
    service = MockService("", "interrupt")
    with pytest.raises(KeyboardInterrupt):
        resumable(service).probabilities(PARITY, ROWS)
    assert service.states() == ["DONE", "CANCELLED", "CANCELLED", "CANCELLED"]
    assert statuses(again := resumable(service)) == ["done", *["cancelled"] * 3]
    assert np.array_equal(again.probabilities(PARITY, ROWS), ODD)
    assert service.states().count("DONE") == 4


@pytest.mark.parametrize(
    ("fate", "error"), [("crash", SystemExit), ("offline offline offline", QimputeError)]
)
def test_jobs_that_outlive_the_program_are_fetched_by_their_ids(fate, error, resumable):
    service = MockService("", fate)
    with pytest.raises(error):
        resumable(service).probabilities(PARITY, ROWS)
    assert resumable(service).workload([(PARITY, ROWS)]) == (0, 0, 0)
    assert np.array_equal(resumable(service).probabilities(PARITY, ROWS), ODD)
    assert service.states() == ["DONE"] * 4


def test_an_earlier_job_is_sent_again_only_if_it_is_known_to_be_gone(resumable):
    with pytest.raises(SystemExit):
        resumable(MockService("crash")).probabilities(PARITY, ROWS[1])
    unreachable = MockService()
    unreachable.job = lambda name: MockService("refused").run([], 1)
    with pytest.raises(QimputeError, match=r"job0 .* cannot be looked up"):
        resumable(unreachable).probabilities(PARITY, ROWS[1])
    assert not unreachable.sent
    with pytest.warns(QimputeWarning, match="sent again"):
        assert resumable(MockService()).probabilities(PARITY, ROWS[1]) == 1


@pytest.mark.parametrize(("fate", "qubit"), [("crash", 0), ("crash ERROR", 1)])
def test_a_resumed_run_calibrates_the_qubit_that_was_read(fate, qubit, resumable):
    def placed_on(qubit):
        passes = generate_preset_pass_manager(0, GenericBackendV2(2), initial_layout=[qubit])
        return resumable(service, pass_manager=passes, mitigate=True)

    service, certain = MockService(fate), Circuit(0, angles=[np.pi / 2])
    with pytest.raises(SystemExit):
        placed_on(0).probabilities(certain, [[]])
    assert (backend := placed_on(1)).probabilities(certain, [[]]) == 1
    assert backend.jobs[-1].counts[-1].qubits == (qubit,)


def test_a_devices_service_is_found():
    class Device(GenericBackendV2):
        service: ClassVar = MockService()

    sampler = MockService()
    sampler.backend = lambda: Device(2)
    assert samplers.service_of(sampler) is Device.service
    assert samplers.service_of(AerSampler()) is None


def test_a_resumed_run_repeats_each_call_but_no_call_repeats_another(tmp_path):
    def tosses(n_calls):
        backend = Backend(AerSampler(), record=tmp_path / "jobs.jsonl", random_state=0)
        return [backend.draws(COIN, [[0]] * 64).tobytes() for _ in range(n_calls)], backend.jobs

    (first, _), (second, jobs) = tosses(2), tosses(4)
    assert second[:2] == first
    assert len(set(second)) == len(jobs) == 4


def test_a_record_answers_only_the_same_question(tmp_path):
    def n_jobs(sampler=None, circuit=PARITY, rows=ROWS, **options):
        backend = Backend(sampler or AerSampler(), record=tmp_path / "jobs.jsonl", **options)
        backend.probabilities(circuit, rows)
        return len(backend.jobs)

    assert n_jobs() == n_jobs() == 1
    changes = [
        {"shots": 8},
        {"lowered": False},
        {"folded": True},
        {"rows": ROWS[1:]},
        {"circuit": Circuit.linear(3, [1e-9, 0, 0, 0])},
        {"sampler": StatevectorSampler()},
    ]
    assert [n_jobs(**change) for change in changes] == [2, 3, 4, 5, 6, 7]


def test_a_record_that_a_crash_cut_short_loses_no_job(resumable, tmp_path):
    resumable(service := MockService()).probabilities(PARITY, ROWS)
    path = tmp_path / "jobs.jsonl"
    assert json.loads(path.read_text().splitlines()[-1])["id"] == "job3"
    path.write_bytes(path.read_bytes()[:-20])
    assert np.array_equal(resumable(service).probabilities(PARITY, ROWS), ODD)
    assert statuses(resumable(service)) == ["done"] * 4
    assert len(service.sent) == 4
    path.write_text(path.read_text().replace('"ones": [0, 16]', '"ones": [3, 16]'))
    with pytest.raises(QimputeError, match="damaged"):
        resumable(service)


def test_a_record_never_touches_another_file(tmp_path):
    (table := tmp_path / "table.csv").write_text("a,b")
    with pytest.raises(QimputeError, match="not a record of jobs"):
        Backend(MockService(), record=table)
    assert table.read_text() == "a,b"
    for path in tmp_path, tmp_path / "absent" / "jobs.jsonl":
        with pytest.raises(QimputeError, match="Cannot write the record"):
            Backend(MockService(), record=path)


def test_requests_must_be_pairs():
    with pytest.raises(QimputeError, match="Each request"):
        Backend(MockService()).workload([PARITY, ROWS])
