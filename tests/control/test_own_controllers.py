"""A user's linear controller, a user's class, and our law in a user's loop."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import io, signal

import pfsm_cli as pfsm
from pfsm_cli.devices.simulator import Simulator
from tests import plugins
from tests.conftest import Optional

control = Optional("control")

RATE, SINE = 2000, pfsm.make_trajectory("sine", freq=20, amp=0.4)
NUM, DEN = [4.0, 6000.0], [1.0, 0.0]  # a PI, in V per mrad
MODE = 2 * np.pi * 400
STAGE = {"num": [0.02 * MODE**2], "den": [1, 0.2 * MODE, MODE**2]}


@pytest.fixture
def stage():
    Path("stage.yaml").write_text(json.dumps({"transfer_functions": [STAGE]}))
    return pfsm.load_model("stage.yaml")


def designs():
    s = control.tf("s")
    notch = (s**2 + 0.2 * MODE * s + MODE**2) / (s + MODE) ** 2
    return [3000 / s, (10 + 15000 / s) * notch, 9000 / s * notch, (22 + 22000 / s) * notch, 0 * s + 4]


@pytest.mark.parametrize("design", range(5))
@pytest.mark.parametrize("is_discrete", [False, True])
def test_the_margins_are_python_controls(stage, design, is_discrete):
    """With a latency of a whole sample, the plant is the stage behind a hold and 1/z."""
    rig = replace(pfsm.compile_plan(stage, control.tf(1, 1)).rig, latency=1 / RATE)
    continuous = control.minreal(designs()[design], verbose=False)
    discrete = control.c2d(continuous, 1 / RATE, "tustin") if design < 4 else control.tf(4, 1, 1 / RATE)
    review = pfsm.compile_plan(stage, discrete if is_discrete else continuous, rig=rig).review
    loop = discrete * control.c2d(control.tf(STAGE["num"], STAGE["den"]), 1 / RATE) * control.tf(1, [1, 0], 1 / RATE)
    frequencies = np.geomspace(1e-2, 0.99999 * np.pi * RATE, 20_000)
    gain, phase, distance, *_ = control.stability_margins(control.frd(loop, frequencies))
    assert review["classical_gain_margin_db"] == pytest.approx(20 * np.log10(gain), rel=0.01)
    assert review["classical_phase_margin_deg"] == (pytest.approx(phase, rel=0.01) if np.isfinite(phase) else None)
    assert review["sensitivity_peak"] == pytest.approx(1 / distance, rel=0.01)
    disk = [review[key] for key in ("disk_margin", "gain_margin_db", "phase_margin_deg")]
    assert disk == pytest.approx(list(control.disk_margins(loop, frequencies[::4])), rel=0.01)


@pytest.mark.parametrize(("gain", "words"), [(200_000, "it oscillates at"), (-3000, "a sign is reversed")])
def test_an_unstable_one_is_refused_with_the_cause(stage, cli, gain, words):
    Path("mine.yaml").write_text(f"num: [{gain}]\nden: [1, 0]")
    outcome = cli("compile stage.yaml --controller mine.yaml -o plan.h5")
    assert outcome.status == 1 and words in outcome.err and not Path("plan.h5").exists()


def sources():
    """The same PI with a feedforward of 30 V per mrad, as each tool saves it."""
    a, b, c, d = signal.tf2ss(NUM, DEN)
    sampled = dict(zip("ABCD", signal.cont2discrete((a, b, c, d), 1 / RATE, "bilinear"), strict=False))
    Path("tf.yaml").write_text(yaml.safe_dump({"num": NUM, "den": DEN, "feedforward": 30}))
    Path("ss.yaml").write_text("{A: 0, B: 1, C: 6000, D: 4, feedforward: {num: 60, den: 2}}")
    io.savemat("tf.mat", {"num": NUM, "den": DEN, "feedforward": 30, "notes": np.arange(5)})
    io.savemat("ss.mat", {"K": sampled | {"Ts": 1 / RATE}, "feedforward": {"num": [30], "den": [1]}})
    np.savez(
        "both.npz", dt=1 / RATE, feedforward_D=30 * np.eye(2), **{k: np.kron(np.eye(2), m) for k, m in sampled.items()}
    )
    yield from ((name, {}) for name in ("tf.yaml", "ss.yaml", "tf.mat", "ss.mat", Path("both.npz")))
    own = control.tf(NUM, DEN)
    both = control.tf([[NUM, [0]], [[0], NUM]], [[DEN, [1]], [[1], DEN]])
    scipys = signal.lti(NUM, DEN), signal.lti([-1500], [0], 4), signal.dlti(*sampled.values())
    yield from ((system, {"feedforward": 30}) for system in (own, control.ss(own), both, *scipys))


def test_every_source_gives_the_voltages_of_that_filter(s330):
    for controller, settings in sources():
        pfsm.save_plan(pfsm.compile_plan(s330, controller, **settings), "plan.h5", force=True)
        run = pfsm.simulate(pfsm.load_plan("plan.h5"), SINE)
        error = run.read("reference") - run.read("angle")
        feedback = signal.lfilter(*signal.bilinear(NUM, DEN, RATE), error, axis=0)
        assert run.read("voltage") == pytest.approx(50 + feedback + 30 * run.read("reference")), controller


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{num: [1, 2, 3], den: [1, 0]}", "low-pass on the derivative"),
        ("{num: [1], den: [1, -1], dt: 0.001}", "design it for 2000 Hz"),
        ("{D: [[1, 2, 3]]}", "3 inputs and 1 outputs"),
        ("{num: [1], den: [1, 0], gain: 3}", "'gain' is unknown"),
        ("{den: [1, 0]}", "ssdata"),
    ],
)
def test_a_wrong_one_is_named(cli, text, words):
    Path("mine.yaml").write_text(text)
    outcome = cli("compile s330 --controller mine.yaml")
    assert outcome.status == 2 and words in outcome.err


def test_it_does_not_wind_up(s330):
    table = np.repeat([[0.9, 0.9], [0.0, 0.0]], [1000, 200], axis=0)
    plan, weak = pfsm.compile_plan(s330, signal.lti(NUM, DEN)), s330.with_outputs_scaled(0.6)
    there_and_back = pfsm.Trajectory("there and back", table, 1200, RATE, "mrad")
    for gain, recovers in ((1, True), (0, False)):
        run = pfsm.simulate(
            replace(plan, tables=plan.tables | {"L": gain * plan.tables["L"]}), there_and_back, plant=weak
        )
        assert run.read("voltage")[999].min() == 100 and (np.abs(run.read("angle")[1120:]).max() < 0.02) == recovers


LAW = """
from pathlib import Path
Path("imported").touch()

class Integral:
    def __init__(self, model, rate, options):
        self.volts, self.step_size, self.options, self.ticks = model.neutral, options["ki"] / rate, options, 0

    def step(self, reference, angle, signals):
        self.ticks += 1
        seen.append(signals)
        if self.ticks == 100:
            exec(self.options.get("mishap", ""))
        self.volts = self.volts + self.step_size * (reference - angle)
        return self.volts

seen = []
"""


@pytest.fixture
def law(cli, monkeypatch):
    """Compiles a plan for `mine:Integral`, and then forgets that the module was ever imported."""
    monkeypatch.syspath_prepend(Path.cwd())
    Path("mine.py").write_text(LAW)
    pfsm.save_trajectory(SINE, "sine.h5")

    def forget():
        sys.modules.pop("mine", None)
        Path("imported").unlink(missing_ok=True)

    def compile_with(*settings):
        cli("compile s330 --controller mine:Integral --set ki=6000 -o plan.h5", *settings).path  # noqa: B018
        forget()

    yield compile_with
    forget()


class Lit(plugins.Lag):
    def read(self):
        return [*super().read(), 4.0, 1.5, 2.5]


def test_a_class_runs_on_a_plug_in_and_sees_the_other_inputs(cli, law):
    law()
    Path("rig.yaml").write_text("sensor: {intensity: {channel: 2, least: 1}}\nmonitor: {channels: [3, 4]}")
    run = cli(f"run --hw {__name__}:Lit --plan plan.h5 --controller mine:Integral --traj sine.h5 --rig rig.yaml").path
    recorded, writes = pfsm.load_run(run), np.array([volts for name, volts in plugins.calls if name == "write"])
    errors = recorded.read("reference") - recorded.read("angle")
    assert 10 * writes[501:1101] == pytest.approx(50 + 3 * errors.cumsum(axis=0)) and writes[-1].tolist() == [5, 5]
    seen = sys.modules["mine"].seen
    assert len(seen) == 600 and (seen[0]["intensity"], seen[0]["monitor_2"], seen[0]["monitor"][0]) == (4, 2.5, 1.5)
    assert cli("report --format json", run).json[0]["controller"] == "mine:Integral"


@pytest.mark.parametrize("hw", ["sim", "tests.plugins:Lag"])
@pytest.mark.parametrize(
    ("mishap", "words"),
    [
        ("1 / 0", ['mine.py", line 13, in step', "ZeroDivisionError"]),
        ("raise SystemExit", ['mine.py", line 13, in step', "SystemExit"]),
        ("self.volts = self.volts * float('nan')", ["NaN"]),
        ("self.volts = self.volts.repeat(2).reshape(2, 2)", ["each of the 2 actuators"]),
    ],
)
def test_a_class_that_fails_is_parked_and_shown(cli, law, hw, mishap, words):
    law("--set", f"mishap={mishap}")
    outcome = cli(f"run --hw {hw} --plan plan.h5 --controller mine:Integral --traj sine.h5 -o run.h5")
    assert outcome.status == 3 and all(word in outcome.err for word in words)
    assert pfsm.load_run("run.h5").samples in (99, 100) and pfsm.load_run("run.h5").status != "complete"
    if hw != "sim":
        writes = np.array([volts for name, volts in plugins.calls if name == "write"])
        assert np.isfinite(writes).all() and writes[-1].tolist() == [5, 5] and "is parked" in outcome.err


def test_no_file_makes_pfsm_import_code(cli, law):
    law()
    Path("study.yaml").write_text(
        "controllers: [{controller: 'mine:Integral', ki: [3000, 6000]}]\ntrajectories: [sine.h5]"
    )
    assert cli("show plan.h5").status == 0
    for line, words in [
        ("run --hw sim --plan plan.h5 --traj sine.h5", "--controller mine:Integral"),
        ("run --hw sim --plan plan.h5 --traj sine.h5 --controller mine:Other", "--controller mine:Integral"),
        ("export plan.h5 --format c", "is Python"),
        ("sweep study.yaml --jobs 1", "--controller mine:Integral"),
    ]:
        outcome = cli(line)
        assert outcome.status == 2 and words in outcome.err
    with pytest.raises(pfsm.InputError, match="only if you name it"):
        pfsm.Controller("plan.h5")
    assert not Path("imported").exists() and not Path("runs").exists()
    slow, fast = cli("report --format json", cli("sweep study.yaml --jobs 1 --controller mine:Integral").path).json
    assert Path("imported").exists() and fast["rmse"] < slow["rmse"] < 1


def test_our_law_in_a_users_loop_is_that_of_a_run(s330, plan):
    controller, expected = pfsm.Controller(plan), pfsm.simulate(plan, SINE).read("voltage")
    for _ in range(2):
        mirror, commands = Simulator(s330, plan.rig), []
        for tick in range(SINE.samples):
            commands.append(controller.step(mirror.read(), SINE.rows(tick, controller.preview)))
            mirror.write(commands[-1])
        assert 10 * np.array(commands) == pytest.approx(expected) and controller.state == "tracking"
        controller.reset()


def test_after_a_fault_it_ramps_to_park(plan, caplog):
    controller = pfsm.Controller(plan)
    commands = [controller.step([5, 5], [0.1, np.nan if tick == 5 else 0.1]) for tick in range(600)]
    assert controller.fault == 13 and "reference for y" in controller.reason and controller.reason in caplog.text
    assert (
        commands[5][0] > 5.2 and np.abs(np.diff(commands[5:], axis=0)).max() < 0.021 and commands[-1].tolist() == [5, 5]
    )
    with pytest.raises(pfsm.InputError, match="the volts of x, y"):
        controller.step([5], [0, 0])
