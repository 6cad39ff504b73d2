"""Identification recovers known answers, is scored on unseen data, and refuses data that cannot support it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import pfsm_cli as pfsm
from pfsm_cli.identification.candidate import Candidate, Slope
from pfsm_cli.identification.cost import Cost, Weighting
from pfsm_cli.identification.dataset import FIT, REPORT, prepare
from pfsm_cli.identification.normal_equations import normal_equations
from pfsm_cli.identification.realisation import realise
from pfsm_cli.identification.structure import nonlinearities
from pfsm_cli.model.hysteresis import BoucWen, Prandtl
from testbed import identification as public
from testbed.mirrors import excitation_record, random_mirror

needs_data = pytest.mark.skipif(not public.DATA.is_dir(), reason="PFSM_DATA does not name the public data")
NUMERATOR, DENOMINATOR = [0.2, 0.1], [1, -1.1, 0.6]


def linear_record(samples=3000, delay=2, seed=0, noise=0.01):
    random = np.random.default_rng(seed)
    u = random.normal(size=samples)
    y = 7 - signal.lfilter([0] * delay + NUMERATOR, DENOMINATOR, u) + noise * random.normal(size=samples)
    return pfsm.Record(u[:, None], y[:, None], 1000)


@pytest.mark.parametrize("delay", [0, 2, 37])
def test_finds_delay_sign_offset_order_and_noise(delay):
    model, frequencies = pfsm.identify(linear_record(delay=delay)), np.linspace(1, 499, 30)
    wanted = -signal.freqz([0] * delay + NUMERATOR, DENOMINATOR, frequencies, fs=1000)[1]
    assert (round(model.delay * 1000), model.dynamics.order, model.hysteresis[0].kind) == (delay, 2, "none")
    assert model.response(frequencies).ravel() == pytest.approx(wanted, abs=0.005)
    assert model.noise == pytest.approx(0.01, rel=0.15)
    assert model.rest + 0.6 * model.neutral == pytest.approx(7, abs=0.02)


def test_the_jacobian_equals_finite_differences():
    """With every part at once: two levels, unknown starts, whitening, drift and weights."""
    random = np.random.default_rng(0)
    records = [
        pfsm.Record(level * random.normal(size=(1300, 2)), random.normal(size=(1300, 3)), 100) for level in (1, 2)
    ]
    data = prepare(records, None)
    cost = Cost(data, Weighting(np.array([1, -0.7, 0.2]), random.uniform(0.5, 2, (2, 3)), drifts=True), (FIT,))
    families = [
        each.with_family(family) for each, family in zip(nonlinearities(data, 2), (Prandtl, BoucWen), strict=True)
    ]
    modes = realise(random.normal(size=(21, 3, 2)) * 0.7 ** np.arange(21)[:, None, None], 5)
    candidate = Candidate(tuple(families), 1, modes, np.zeros((2, len(modes.poles)), complex), Slope.none_for(modes))
    free = candidate.free(data)
    start = candidate.vector() + 0.01 * free * random.random(len(free))
    candidate = candidate.moved(start)

    def errors(vector):
        pairs = zip(cost.errors(candidate.moved(vector)), cost.fitted_rows, strict=True)
        return np.concatenate([error[rows].ravel() for error, rows in pairs])

    jacobian = np.array([(errors(start) - errors(start + 1e-6 * e)) / 1e-6 for e in np.eye(len(start))[free]])
    hessian, gradient = normal_equations(candidate, cost, cost.errors(candidate))
    scale = np.linalg.norm(jacobian, axis=1)
    assert np.abs((hessian[np.ix_(free, free)] - jacobian @ jacobian.T) / np.outer(scale, scale)).max() < 5e-3
    assert gradient[free] / scale == pytest.approx(jacobian @ errors(start) / scale, abs=0.05)


def test_the_reported_samples_are_never_fitted():
    record = linear_record()
    spoilt = record.outputs + (prepare([record], None).stretches[0].roles == REPORT)[:, None] * 0.1
    clean, other = pfsm.identify(record, order=2), pfsm.identify(replace(record, outputs=spoilt), order=2)
    assert pfsm.predict(other, record.inputs) == pytest.approx(pfsm.predict(clean, record.inputs), abs=2e-3)
    assert other.notes["fit"]["held_out"][0] > 5 * clean.notes["fit"]["held_out"][0]


def test_s330_from_the_excitation_alone(s330):
    record, fresh = (excitation_record(s330, pfsm.Rig(), seed) for seed in (0, 1))
    model = pfsm.identify(record, validate=[fresh])
    error = (fresh.outputs - pfsm.predict(model, fresh.inputs)).std(axis=0) / fresh.outputs.std(axis=0)
    assert error.max() < 0.02 and model.notes["fit"]["validation"] == pytest.approx(error, rel=0.1)
    assert min(model.notes["fit"]["held_out_linear"]) > 0.03
    for found in model.hysteresis:
        assert (found.alpha, found.beta, found.delta, found.n) == pytest.approx((-0.34, 0.005, -0.0008, 1.67), rel=0.1)
    assert model.rest == pytest.approx([0.03, -0.02], abs=0.003)


@pytest.mark.parametrize("structure", ["state-space", "paths"])
def test_a_ringing_reversed_late_mirror(structure):
    plant, rig = random_mirror(2, resonance=2600, damping=0.03, latency=1, sign=-1)
    record, fresh = (excitation_record(plant, rig, seed) for seed in (0, 1))
    model = pfsm.identify(record, structure=structure, validate=[fresh])
    assert max(model.notes["fit"]["validation"]) < 0.02 and model.dynamics.is_stable()
    assert [h.kind for h in model.hysteresis] == ["prandtl"] * 2 and (np.diag(model.static_gain()) < 0).all()
    wired = (model.dynamics.b != 0).sum(axis=1)
    assert (wired <= 1).all() == (structure == "paths")


def test_the_error_estimate_is_large_where_the_model_is_wrong():
    model = pfsm.identify(linear_record(), order=1, hysteresis="none")
    frequencies, estimate = model.uncertainty[9:].T
    true = np.abs(
        model.response(frequencies).ravel() + signal.freqz([0, 0, *NUMERATOR], DENOMINATOR, frequencies, fs=1000)[1]
    )
    assert estimate == pytest.approx(true, rel=0.3, abs=0.02)


def test_periodic_records_with_more_outputs_than_inputs():
    def record(seed):
        u = np.tile(np.random.default_rng(seed).normal(size=256), 4)
        y = np.column_stack([signal.lfilter(NUMERATOR, DENOMINATOR, u), signal.lfilter([0, 1], [1, -0.9], u)])
        return pfsm.Record(u[512:, None], y[512:] + seed, 1000)

    model = pfsm.identify([record(0), record(1)], order=3, period=256, validate=[record(2)])
    assert model.order == 3 and max(model.notes["fit"]["validation"]) < 1e-3
    with pytest.raises(pfsm.InputError, match="does not repeat every 200"):
        pfsm.identify(record(0), period=200)


def test_clipped_readings_are_left_out(s330, caplog):
    record = linear_record(noise=0.001)
    np.savetxt("clipped.csv", np.hstack([record.inputs, np.minimum(record.outputs, 7.6)]), delimiter=",")
    model = pfsm.identify(pfsm.load_record("clipped.csv", [1], [2], rate=1000))
    assert f"{(record.outputs > 7.6).sum()} clipped readings" in caplog.text
    assert pfsm.predict(model, record.inputs)[50:] == pytest.approx(record.outputs[50:], abs=0.01)
    strong = excitation_record(replace(s330, dynamics=s330.dynamics.scaled(1.3)), pfsm.Rig())
    assert np.array_equal(strong.usable, np.abs(strong.outputs).max(axis=1) < 0.9992) and not strong.usable.all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: replace(r, inputs=0 * r.inputs + 5), "input x is constant"),
        (lambda r: replace(r, outputs=0 * r.outputs), "output x is constant"),
        (lambda r: replace(r, inputs=np.hstack([r.inputs, -2 * r.inputs])), "driven alike"),
        (lambda r: replace(r, inputs=r.inputs[:50], outputs=r.outputs[:50]), "too short"),
        (lambda r: [r, replace(r, rate=500)], "use one rate"),
    ],
)
def test_data_that_cannot_support_a_fit_is_refused(change, words):
    with pytest.raises(pfsm.InputError, match=words):
        pfsm.identify(change(linear_record()))


def test_one_tone_gets_a_warning_and_no_dynamics(caplog):
    u = np.sin(np.arange(3000) / 30)[:, None]
    assert pfsm.identify(pfsm.Record(u, 2 * np.roll(u, 1), 200)).dynamics.order == 0
    assert "one tone" in caplog.text and "gentraj excite" in caplog.text


def test_predict_of_a_continuous_model_is_the_simulator(s330):
    run = pfsm.simulate(None, pfsm.make_trajectory("excite", duration=0.5, amp=20))
    wanted = run.read("true_angle") - s330.sensor_offset
    assert pfsm.predict(s330, run.read("voltage"), 2000) == pytest.approx(wanted, abs=1e-3)


@needs_data
def test_the_real_stack_with_default_flags():
    assert public.stack_error()[1] <= 0.017


@needs_data
def test_the_real_stack_goes_all_the_way(cli):
    data = public.DATA / "piezo-stack/Test_Vi_Do_Di.dat"
    flags = "--input 1 --output 5 --rate 200 --rows 401:7000 --hysteresis bouc-wen --output-unit um"
    model = cli(f"identify {flags}", data).path
    predicted = np.loadtxt(cli(f"predict --input 1 {model}", data).path, delimiter=",", skiprows=1)[7000:, -1]
    measured = np.loadtxt(data, usecols=4)[7000:]
    assert (measured - predicted).std() / measured.std() <= 0.025
    plan = cli("compile", stdin=cli("reduce", model).out).path
    sine = cli("gentraj sine --freq 1 --amp 10 --duration 5 --like", model).path
    (result,) = cli("report --format json", cli(f"run --hw sim --plan {plan} --traj {sine}").path).json
    assert (result["status"], result["error_unit"], result["samples"]) == ("complete", "µm", 1000)
    assert result["mae"] < 0.4 and result["mae_urad"] is None
