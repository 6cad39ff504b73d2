"""One meaning of time, whatever a model's source."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import signal

import pfsm_cli as pfsm
from pfsm_cli.model.sampling import sample_between, sample_by_tustin, sample_exactly

RECORDS = Path(__file__).parents[1] / "records"
RATE, LATENCY = 2000, 0.25e-3
W = 2 * np.pi * 300
NUM, DEN = [0.02 * W**2], [1, 0.6 * W, W**2]
ONE_AXIS = "command: {channels: [0]}\nsensor: {channels: [0]}\n"


def readings(volts):
    """Row k is read before `volts[k]` is written, which acts half a sample later."""
    half_samples = np.r_[0, np.repeat(volts, 2)][:-1]
    return signal.lsim((NUM, DEN), half_samples, np.arange(len(half_samples)) / (2 * RATE), interp=False)[1][::2]


def write_model(num, den, **keys):
    paths = [{"num": list(map(float, num)), "den": list(map(float, den))}]
    Path("mirror.yaml").write_text(yaml.safe_dump({"transfer_functions": paths, **keys}))
    return "mirror.yaml"


def sampled_yaml(direct_term=1e-9):
    """As another tool's conversion leaves it, with a trace of a direct term."""
    den = np.poly(np.exp(np.roots(DEN) / RATE)).real
    num = np.convolve(den, readings(np.eye(4)[0]))[:4]
    num[0] = direct_term
    return write_model(num, [*den, 0], rate=RATE)


def sweep(cli):
    hertz = np.geomspace(10, 3000, 100)
    gains = signal.freqs(NUM, DEN, 2 * np.pi * hertz)[1]
    header = "f (Hz),real (mrad/V),imag (mrad/V)"
    np.savetxt("bode.csv", np.c_[hertz, gains.real, gains.imag], delimiter=",", header=header)
    return cli("identify bode.csv").path


def record(cli, is_read_after_the_write=False, flags=""):
    random = np.random.default_rng(0)
    volts = 5 * random.standard_normal(1000)
    angles = readings(volts) + 1e-3 * random.standard_normal(1000)
    rows = np.c_[volts[:-1], angles[1:]] if is_read_after_the_write else np.c_[volts, angles]
    np.savetxt("log.csv", rows + np.array([50, 0]), delimiter=",", header="u (V),y (mrad)")
    return cli(f"identify log.csv --rate {RATE} --hysteresis none {flags}").path


@pytest.mark.parametrize(
    ("source", "assumption"),
    [
        (lambda cli: write_model(NUM, DEN), None),
        (sweep, None),
        (lambda cli: sampled_yaml(), "each a reading and then a write"),
        (record, "each a reading and then a write"),
        (lambda cli: record(cli, flags="--delay 0"), "each a reading and then a write"),
        (lambda cli: record(cli, is_read_after_the_write=True), "one sample earlier"),
    ],
    ids=["yaml", "sweep", "sampled yaml", "file", "file, no delay", "file, written first"],
)
def test_every_source_gives_the_plan_the_same_mirror(cli, source, assumption):
    Path("rig.yaml").write_text(ONE_AXIS)
    compiled = cli("compile --rig rig.yaml", cli("reduce", source(cli)).path)
    planned_for = sample_exactly(pfsm.load_plan(compiled.path).model, RATE, LATENCY).impulse_response(20)
    assert planned_for.ravel() == pytest.approx(readings(np.eye(21)[0])[1:], abs=2e-4)  # of a peak of 0.012
    assert assumption in compiled.err if assumption else "assumed to be" not in compiled.err


@pytest.mark.slow
def test_a_loops_log_is_not_planned_a_sample_late(cli):
    model = cli("identify --input 2 --input 3 --output 4 --output 5", RECORDS / "own-mirror.csv").path
    assert pfsm.load_model(model).delay == 1 / RATE
    plan = cli("compile --rig pcie1810", cli("reduce", model).path).path
    sine = cli("gentraj sine --freq 200 --amp 0.5").path
    run = cli(f"run --hw sim --plan {plan} --traj {sine} --plant", RECORDS / "own-mirror.yaml").path
    assert cli("report --format json", run).json[0]["rmse"] < 0.01


def test_an_older_plan_keeps_the_timing_that_it_was_designed_with():
    """Any direct term at all then made the model a sample later."""
    model = pfsm.load_model(sampled_yaml())
    pfsm.save_plan(replace(pfsm.compile_plan(model), model=model), "older.h5")
    stored = sample_exactly(pfsm.load_plan("older.h5").model, RATE, LATENCY)
    assert np.array_equal(stored.stepping(), model.linear().stepping())


@pytest.mark.parametrize(
    "use",
    [
        lambda model: sample_exactly(model, RATE, 0),
        lambda model: sample_by_tustin(model, RATE),
        lambda model: sample_between(model, RATE, 4),
        lambda model: pfsm.simulate(None, pfsm.make_trajectory("hold", voltage=True), plant=model),
    ],
)
def test_no_caller_gets_past_the_limit_on_delay(s330, use):
    with pytest.raises(pfsm.InputError, match="400 samples of delay is over the limit"):
        use(replace(s330, delay=0.2))


def test_a_latency_tolerance_in_the_wrong_unit_is_named(cli):
    study = {"models": ["s330"], "trajectories": ["paper-sine"], "tolerances": {"latency": [5]}}
    Path("study.yaml").write_text(yaml.safe_dump(study))
    swept = cli("sweep study.yaml --jobs 1 -o results.json")
    assert "samples of delay is over the limit" in (swept.err if swept.status == 2 else Path(swept.path).read_text())


def test_a_prediction_at_a_scopes_rate_may_have_any_delay():
    step = np.full(500, 60.0)
    prompt, late = (pfsm.predict(pfsm.load_model(write_model(NUM, DEN, delay=d)), step, 1e5) for d in (0, 2e-3))
    assert late[200:] == pytest.approx(prompt[:-200]) and not late[:200].any()


def test_a_smooth_drive_does_not_hide_a_loops_timing():
    random = np.random.default_rng(0)
    volts = 10 * signal.lfilter(*signal.butter(6, 0.5), random.standard_normal(1500))
    angles = readings(volts) + 1e-3 * random.standard_normal(1500)
    model = pfsm.identify(pfsm.Record(50 + volts[:, None], angles[:, None], RATE), hysteresis="none")
    assert model.delay == 1 / RATE
