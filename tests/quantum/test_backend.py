import numpy as np
import pytest
import qiskit_ibm_runtime
from oracles import all_inputs, random_circuit, simulate
from packaging.version import Version
from qiskit import generate_preset_pass_manager
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.fake_provider import FakeLimaV2, FakeManilaV2
from scipy.stats import binomtest

from qimpute import Circuit, QimputeError, QimputeWarning
from qimpute.quantum.backend import Backend
from qimpute.quantum.jobs import batches
from qimpute.quantum.program import program_of


class Recorder:
    """A sampler of unknown make, which replays one random stream for everything that it runs."""

    def __init__(self):
        self.jobs = []

    def run(self, pubs, shots):
        ((circuit, values),) = pubs
        self.jobs.append((circuit, len(values), shots))
        return StatevectorSampler(seed=1).run(pubs, shots=shots)


IDEAL_SAMPLERS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "aer": lambda: AerSampler(seed=1),
    "wrapped": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 1}),
    "runtime": lambda: qiskit_ibm_runtime.SamplerV2(
        AerSimulator(), options={"simulator": {"seed_simulator": 1}}
    ),
    "unknown": Recorder,
}
ideal_samplers = pytest.mark.parametrize("make", IDEAL_SAMPLERS.values(), ids=IDEAL_SAMPLERS)
both_forms = pytest.mark.parametrize("folded", [False, True])


@ideal_samplers
@both_forms
def test_frequencies_agree_within_sampling_error(make, folded):
    circuit, bits = random_circuit(2), all_inputs(4)[[3, 0, 3, *range(5, 16)]]
    backend = Backend(make(), shots=1000, folded=folded, random_state=0)
    for share, p1 in zip(
        backend.probabilities(circuit, bits), simulate(circuit, bits), strict=True
    ):
        assert binomtest(round(1000 * share), 1000, p1).pvalue > 1e-4


@ideal_samplers
@both_forms
def test_draws_are_independent_across_rows_and_calls_despite_a_fixed_seed(make, folded):
    fair_coins = Circuit.linear(6, [np.pi / 4, *(1e-4 * 2.0 ** np.arange(6))])
    backend = Backend(make(), folded=folded, qubits=1 if folded else 7, shots=64, random_state=0)
    first, second = (backend.draws(fair_coins, all_inputs(6)) for _ in range(2))
    for outcomes in first, second, first == second:
        assert binomtest(outcomes.sum(), 64).pvalue > 1e-3


@both_forms
@pytest.mark.parametrize("make", [AerSampler, Recorder])
def test_rows_find_their_own_outcomes_across_jobs(make, folded, monkeypatch):
    for name in "SERVICE_LIMITS", "SIMULATOR_LIMITS":
        monkeypatch.setattr(batches, name, getattr(batches, name)._replace(runs=2))
    # Turns by whole multiples of pi/2: certain outcomes, yet a different angle for every pattern.
    circuit = Circuit.linear(4, np.pi / 2 * np.array([1, 3, 9, 27, 81]))
    bits = all_inputs(4)[np.random.default_rng(0).integers(15, size=60)]
    certain = simulate(circuit, bits).round()
    backend = Backend(make(), shots=8, folded=folded, qubits=3 if folded else None)
    assert np.array_equal(backend.probabilities(circuit, bits), certain)
    assert np.array_equal(backend.draws(circuit, bits), certain)


@both_forms
def test_equal_rows_run_once_but_draw_apart(folded):
    circuit, bits = random_circuit(1, 2), np.tile([[0, 1], [1, 1]], (1000, 1))
    recorder = Recorder()
    Backend(recorder, shots=50, folded=folded).probabilities(circuit, bits)
    ((sent, n_sets, shots),) = recorder.jobs
    assert (sent.num_qubits, n_sets, shots) == ((2, 1, 50) if folded else (3, 2, 50))
    drawn = Backend(AerSampler(seed=0), folded=folded).draws(circuit, bits).reshape(-1, 2)
    for ones, p1 in zip(drawn.sum(axis=0), simulate(circuit, bits[:2]), strict=True):
        assert binomtest(ones, 1000, p1).pvalue > 1e-3


def test_a_seed_repeats_the_shots_and_the_sampler_keeps_its_own():
    def shares(sampler, **options):
        return Backend(sampler, **options).probabilities(random_circuit(0), all_inputs(4)).tolist()

    seeded = AerSampler(seed=7)
    assert shares(seeded) == shares(seeded) == shares(AerSampler(), random_state=7)
    assert shares(seeded, random_state=8) != shares(seeded)
    assert seeded.seed == 7


@both_forms
def test_runtime_sampler_on_a_fake_device_is_noisy_but_close(folded):
    certain = Circuit.linear(3, [0, 0, 0, np.pi / 2])
    backend = Backend(qiskit_ibm_runtime.SamplerV2(FakeManilaV2()), folded=folded, random_state=0)
    error = abs(backend.probabilities(certain, all_inputs(3)) - simulate(certain, all_inputs(3)))
    assert 0.003 < error.mean() < 0.15


def test_circuits_are_sent_in_the_devices_gates_and_coupling():
    device = FakeManilaV2()
    own = generate_preset_pass_manager(1, device, qubits_initially_zero=False)
    for options in {"device": "fake_manila"}, {"pass_manager": own, "lowered": False}:
        recorder = Recorder()
        Backend(recorder, shots=1, **options).probabilities(random_circuit(0, 3), [0, 1, 0])
        ((sent, _, _),) = recorder.jobs
        for step in sent.data:
            qubits = tuple(sent.find_bit(qubit).index for qubit in step.qubits)
            assert device.target.instruction_supported(step.name, qubits)


@pytest.mark.parametrize(
    "make",
    [
        lambda **options: Backend(qiskit_ibm_runtime.SamplerV2(FakeManilaV2()), **options),
        lambda **options: Backend(StatevectorSampler(), **options),
        lambda **options: Backend(
            Recorder(), pass_manager=generate_preset_pass_manager(0, FakeManilaV2()), **options
        ),
    ],
)
def test_too_wide_names_max_qubits_and_folding_runs_it(make, rule_circuit):
    wide, bits = rule_circuit(0, 200, [1] * 20), np.eye(200)[:3]
    with pytest.raises(QimputeError, match="max_qubits"):
        make().probabilities(wide, bits)
    shares = make(folded=True, random_state=0).probabilities(wide, bits)
    np.testing.assert_allclose(shares, simulate(wide, bits), atol=0.1)


def test_a_simulator_out_of_memory_names_max_qubits():
    sampler = AerSampler.from_backend(AerSimulator(method="statevector", max_memory_mb=1))
    with pytest.raises(QimputeError, match="max_qubits"):
        Backend(sampler).probabilities(Circuit.linear(20, np.ones(21)), np.ones(20))


@both_forms
@pytest.mark.parametrize("make", [AerSampler, StatevectorSampler, IDEAL_SAMPLERS["runtime"]])
def test_no_inputs_unused_inputs_and_no_rows(make, folded):
    backend = Backend(make(), folded=folded, shots=4)
    for n_inputs in 0, 2:
        always = Circuit(n_inputs, angles=[np.pi / 2])
        assert backend.probabilities(always, np.eye(3, n_inputs)).tolist() == [1, 1, 1]
        assert backend.draws(always, np.eye(3, n_inputs)).tolist() == [True] * 3
        assert backend.draws(always, np.empty((0, n_inputs))).shape == (0,)


@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        (AerSimulator(), {}),
        (AerSampler, {}),
        ("aer", {}),
        (AerSampler(), {"shots": 0}),
        (AerSampler(), {"qubits": 1.5}),
        (AerSampler(), {"pass_manager": "fast"}),
        (AerSampler(), {"retries": -1}),
        (AerSampler(), {"record": True}),
    ],
)
def test_bad_arguments_are_named(sampler, options):
    with pytest.raises(QimputeError, match=f"^{next(iter(options), 'sampler')} must be"):
        Backend(sampler, **options)


twirls_locally = pytest.mark.skipif(
    Version(qiskit_ibm_runtime.__version__) < Version("0.52"),
    reason="The local mode of older versions may ignore twirling.",
)


def twirling_sampler(**options):
    twirling = {"enable_gates": True, "enable_measure": True, **options}
    ideal = AerSimulator.from_backend(FakeManilaV2(), noise_model=NoiseModel())
    return qiskit_ibm_runtime.SamplerV2(ideal, options={"twirling": twirling})


@twirls_locally
@both_forms
@pytest.mark.parametrize(
    ("options", "shots", "taken"),
    [
        ({}, 1000, 1024),
        ({"num_randomizations": 3}, 500, 501),
        ({"shots_per_randomization": 300}, 500, 600),
    ],
)
def test_twirling_may_round_the_shots_up(folded, options, shots, taken):
    circuit, bits = random_circuit(3, 2, 3), all_inputs(2)[:2]
    backend = Backend(twirling_sampler(**options), shots=shots, folded=folded, random_state=0)
    assert backend.workload([(circuit, bits)]).shots == taken * (1 if folded else 2)
    shares = backend.probabilities(circuit, bits)
    assert backend.jobs[0].counts[0].shots == taken
    for share, p1 in zip(shares, simulate(circuit, bits), strict=True):
        assert binomtest(round(taken * share), taken, p1).pvalue > 1e-4
    parity = Circuit.linear(2)
    assert backend.draws(parity, [[0, 1], [1, 1], [0, 1]]).tolist() == [True, False, True]


@twirls_locally
def test_fewer_shots_than_asked_for_are_reported():
    backend = Backend(twirling_sampler(num_randomizations=2, shots_per_randomization=5))
    with pytest.warns(QimputeWarning, match="10 shots per row, not 1024"):
        assert backend.probabilities(Circuit.linear(1), [1]) == 1
    with pytest.raises(QimputeError, match="need 11 shots"):
        backend.draws(Circuit.linear(1), [[1]] * 11)


@pytest.mark.parametrize(
    "make",
    [
        AerSampler,
        StatevectorSampler,
        IDEAL_SAMPLERS["runtime"],
        lambda: AerSampler.from_backend(FakeLimaV2()),
        lambda: qiskit_ibm_runtime.SamplerV2(FakeLimaV2()),
    ],
)
def test_a_device_that_the_sampler_does_not_run_on_is_reported(make):
    with pytest.warns(QimputeWarning, match="neither on fake_manila nor with its noise"):
        Backend(make(), device=FakeManilaV2())


def misreading(*errors):
    """Qubit i reads 0 as 1, and 1 as 0, with the chances `errors[i]`."""
    noise = NoiseModel()
    for qubit, (up, down) in enumerate(errors):
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    return AerSampler(options={"backend_options": {"noise_model": noise}})


@pytest.mark.parametrize(
    "make",
    [
        lambda: AerSampler.from_backend(FakeManilaV2()),
        lambda: qiskit_ibm_runtime.SamplerV2(FakeManilaV2()),
        lambda: misreading(*[(0.1, 0.1)] * 5),
    ],
)
def test_a_sampler_with_noise_takes_a_device_without_a_warning(make):
    backend = Backend(make(), device="fake_manila", random_state=0)
    assert 0.7 < backend.probabilities(Circuit.linear(1), [1]) < 1


@both_forms
def test_mitigation_undoes_the_errors_of_the_very_qubits_that_were_read(folded):
    sampler = misreading((0.3, 0.05), (0.02, 0.25), (0.0, 0.0), (0.1, 0.3), (0.25, 0.0))
    circuit, bits = Circuit.linear(2, [0.2, 0.1, 0.05]), all_inputs(2)
    layout = [4, 3, 0] if folded else [0, 2, 1]
    placing = generate_preset_pass_manager(1, FakeManilaV2(), initial_layout=layout)
    options = {"folded": folded, "qubits": 3, "pass_manager": placing, "shots": 8000}
    raw, mitigating = (
        Backend(sampler, mitigate=flag, random_state=0, **options) for flag in (False, True)
    )
    assert abs(raw.probabilities(circuit, bits) - simulate(circuit, bits)).max() > 0.2
    assert mitigating.workload([(circuit, bits)]).circuits == (2 if folded else 4) + 2
    np.testing.assert_allclose(
        mitigating.probabilities(circuit, bits), simulate(circuit, bits), atol=0.03
    )
    drawn = mitigating.draws(circuit, np.tile(bits, (2000, 1))).reshape(-1, 4)
    np.testing.assert_allclose(drawn.mean(axis=0), simulate(circuit, bits), atol=0.04)


def test_mitigation_helps_on_a_fake_device_and_refuses_a_dead_qubit():
    errors = []
    for mitigate in False, True:
        sampler = qiskit_ibm_runtime.SamplerV2(FakeManilaV2())
        backend = Backend(sampler, shots=4000, folded=True, mitigate=mitigate, random_state=0)
        errors.append(abs(backend.probabilities(Circuit.linear(1), [[0], [1]]) - [0, 1]).sum())
    assert errors[1] < errors[0] / 3
    with pytest.raises(QimputeError, match=r"Qubit 0 .* much the same"):
        Backend(misreading((0.5, 0.5)), mitigate=True).probabilities(Circuit(0), [[]])


@pytest.mark.parametrize(
    "make",
    [
        *(IDEAL_SAMPLERS[name] for name in IDEAL_SAMPLERS if name != "unknown"),
        lambda: qiskit_ibm_runtime.SamplerV2(AerSimulator()),
        lambda: qiskit_ibm_runtime.SamplerV2(AerSimulator(seed_simulator=1)),
    ],
)
def test_circuits_sent_together_get_shots_of_their_own(make):
    backend = Backend(make(), shots=200)
    backend.probabilities_together([(Circuit(1, angles=[np.pi / 4]), [0])] * 2)
    first, second = (counts for job in backend.jobs for counts in job.counts)
    assert binomtest((first.outcomes == second.outcomes).sum(), 200).pvalue > 1e-9


def test_whole_programs_come_back_as_shots_by_qubits():
    programs = [program_of(Circuit.linear(2), row, measure=True) for row in ([1, 0], [1, 1])]
    first, second = Backend(AerSampler())._measure_programs(programs, [2, 3])
    assert (first.tolist(), second.tolist()) == ([[1, 0, 1]] * 2, [[1, 1, 0]] * 3)
