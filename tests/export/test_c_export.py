"""The exported C is held equal to the Python loop here."""

import functools
import hashlib
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import signal

import pfsm_cli as pfsm
from pfsm_cli.devices.simulator import Simulator
from pfsm_cli.export.c.controller import Recipe
from pfsm_cli.model.hysteresis import BoucWen, NoHysteresis, Prandtl
from pfsm_cli.model.linear import StateSpace
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runs import outcomes, states
from pfsm_cli.runtime.guards import faults
from testbed.c_library import Library

pytestmark = pytest.mark.slow

PROGRAMS = Path(__file__).parents[1] / "c_programs"
COMPILERS = [name for name in ("gcc", "clang") if shutil.which(name)]
WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-Werror"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
needs_compiler = pytest.mark.skipif(sys.platform != "linux" or not COMPILERS, reason="needs gcc or clang")

BOUC_WEN = BoucWen(alpha=-0.3, beta=0.005, gamma=0.0003, delta=-0.0008, n=1.7)
PRANDTL = Prandtl((2.0, 9.0, 20.0), (0.1, 0.08, 0.1), centre=50.0, curvature=4e-4)
LIGHT = {"sensor": {"intensity": {"channel": 7, "least": 1.0}}}
BIPOLAR = {"command": {"range": [-10, 10], "gain": 5, "offset": 50, "neutral": 0, "park": -4}}
HASTY = {"limits": {"lost": 0.1}}  # so that a fault ends soon
PID = {"controller": "pid", "kp": 0.3, "ki": 0.4, "kd": 0.05}
PERIOD = 33.3

# The hysteresis of each actuator, the number of sensors, the rig, and what `compile` is given
KINDS = {
    "default": ([BOUC_WEN] * 2, 2, HASTY, {}),
    "one axis": ([NoHysteresis()], 1, BIPOLAR | HASTY, {"preview": False, "harmonics": False}),
    "spare actuator": ([PRANDTL, BOUC_WEN, Prandtl((5.0,), (0.2,))], 2, LIGHT | {"limits": {"slew": 3e4}}, {}),
    "paper": ([BOUC_WEN, PRANDTL], 2, LIGHT, {"controller": "paper", "rho": 1e-3}),
    "integral": ([PRANDTL] * 2, 2, {}, {"observer": "disturbance", "ki": 0.02, "bounds": "fixed", "rho": 1e-4}),
    "learn": ([PRANDTL] * 2, 2, LIGHT, {"learn": True}),
    "follow": ([NoHysteresis()] * 2, 2, LIGHT, {}),
    "adapt": ([NoHysteresis(), PRANDTL], 2, LIGHT, {"adapt": True}),
    "four axes": ([PRANDTL] * 4, 4, {"sensor": {"intensity": {"channel": 7, "least": 1.0, "normalise": 4.0}}}, {}),
    "pid": ([PRANDTL] * 2, 2, LIGHT, PID | {"notch": True, "feedforward": 1, "lead": 1.5}),
    "dim": ([BOUC_WEN, PRANDTL], 2, {}, {"controller": "dim", "damping": 1e-2}),
    "fxvsnlms": ([PRANDTL], 1, {}, {"controller": "fxvsnlms", "least_step": 0.03, "step_span": 0.05, "step_gain": 0.3}),
    "spsasmc": ([PRANDTL], 1, {}, {"controller": "spsasmc", "gain": 0.1, "slope": 0.5, "adaptation": 1e-4}),
    "linear": ([PRANDTL] * 2, 2, LIGHT, {"controller": signal.lti([4, 9000], [1, 0]), "feedforward": 40, "lead": 1.5}),
}


def random_model(random, hysteresis, sensors):
    """A damped mode for each sensor, which every actuator reaches."""
    actuators = len(hysteresis)
    a, c = np.zeros((2 * sensors, 2 * sensors)), np.kron(np.eye(sensors), [1, 0])
    b = np.zeros((2 * sensors, actuators))
    gain = 0.021 * (np.eye(sensors, actuators) + random.uniform(-0.15, 0.15, (sensors, actuators)))
    for axis in range(sensors):
        speed, states = 2 * np.pi * random.uniform(400, 700), slice(2 * axis, 2 * axis + 2)
        a[states, states] = speed * np.array([[0, 1], [-1, -2 * random.uniform(0.2, 0.6)]])
        b[2 * axis + 1] = speed * gain[axis]
    return pfsm.Model(
        name="random",
        hysteresis=tuple(hysteresis),
        creep=np.zeros((0, 3)),
        dynamics=StateSpace(a, b, c, np.zeros((sensors, actuators)), None),
        delay=0.0,
        input_range=np.tile([0.0, 100.0], (actuators, 1)),
        neutral=np.full(actuators, 50.0),
        rest=random.uniform(-0.03, 0.03, sensors),
        output_units=("mrad",) * sensors,
        noise=np.full(sensors, 0.001),
        sensor_offset=np.zeros(sensors),
    )


class Exported(NamedTuple):
    recipe: Recipe
    folder: Path

    @property
    def plan(self):
        return self.recipe.plan


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    @functools.cache
    def make_plan(kind):
        hysteresis, sensors, sections, settings = KINDS[kind]
        model = random_model(np.random.default_rng(list(KINDS).index(kind)), hysteresis, sensors)
        wiring = {"command": {"channels": list(range(len(hysteresis)))}, "sensor": {"channels": list(range(sensors))}}
        rig = {key: wiring.get(key, {}) | sections.get(key, {}) for key in wiring | sections}
        return pfsm.compile_plan(model, rig=parse_rig(rig, kind), **settings)

    @functools.cache
    def export(kind, float32=False):
        recipe = Recipe(make_plan(kind), PERIOD if kind == "learn" else None, follows=kind == "follow")
        folder = tmp_path_factory.mktemp("c")
        pfsm.export_c(recipe.plan, folder, float32=float32, period=recipe.period, follow=recipe.follows)
        return Exported(recipe, folder)

    return export


@functools.cache
def library(folder):
    return Library(folder, ["-O0"])


def compare(case, reference, ticks, reading=lambda tick, angle: angle, is_dark=lambda tick: False):
    """Run the Python loop with `reading` in place of the mirror's angle, and replay its inputs through the C."""
    plan, rig, controller = case.plan, case.plan.rig, library(case.folder)
    trajectory = pfsm.Trajectory("test", reference, len(reference), rig.rate, "mrad")
    python, simulator = case.recipe.make_controller(), Simulator(plan.model, rig, seed=1)
    loop, sensors, converter = (
        python.state.loop,
        simulator.plant.sensors,
        Simulator(replace(plan.model, noise=0 * plan.model.noise), rig),
    )
    noise, rows, modes = plan.model.noise * np.random.default_rng(1).standard_normal((ticks, rig.sensors)), [], []
    for tick in range(ticks):
        converter.plant.sensors["mirror_angle"] = reading(tick, sensors["mirror_angle"] + noise[tick])
        inputs = np.r_[converter.read(), [0 if is_dark(tick) else 5] * (len(python.inputs) - rig.sensors)]
        fault = python.tick(inputs, reference[tick:])
        simulator.write(loop.shown.command)
        rows.append((inputs, loop.shown.command.copy(), fault, loop.shown.outcome[0]))
        modes.append(loop.shown.state[0])
        if fault:
            break
    inputs, commands, found_faults, found_outcomes = map(np.array, zip(*rows, strict=True))
    controller.reset()
    c_commands, c_faults, c_outcomes = controller.replay(inputs, trajectory.rows(0, ticks + controller.preview))
    np.testing.assert_array_equal(c_faults, found_faults)
    np.testing.assert_allclose(rig.piezo_volts(c_commands), rig.piezo_volts(commands), rtol=0, atol=1e-6)
    np.testing.assert_array_equal(c_outcomes[found_faults == 0], found_outcomes[found_faults == 0])
    np.testing.assert_array_equal(controller.modes, modes)
    return python, found_faults[-1], set(found_outcomes)


def sine(ticks, sensors, size, period=PERIOD):
    return size * np.sin(2 * np.pi * np.arange(ticks)[:, None] / period + np.arange(sensors))


@needs_compiler
@pytest.mark.parametrize("kind", KINDS)
def test_the_c_gives_the_python_loops_voltages(exported, kind):
    case = exported(kind)
    ticks, sensors = 3000, case.plan.rig.sensors
    reference = sine(ticks, sensors, 0.3)
    reference[1500:1700] = np.random.default_rng(0).uniform(-1.3, 1.3, (10, sensors)).repeat(20, axis=0)
    if kind == "follow":
        reference += np.random.default_rng(0).normal(0, 1e-3, reference.shape)
    jitter = sine(ticks, sensors, 0.02, 21.7) + (np.arange(ticks)[:, None] > 2400) * sine(ticks, sensors, 0.04, 7.1)
    dark = {0, 1, *range(700, 705), *range(900, 950), *range(955, 960), *range(1800, 2100), *range(2200, 2240)}
    python, fault, seen = compare(case, reference, ticks, lambda k, angle: angle + jitter[k], dark.__contains__)
    assert fault == faults.SAFE
    assert outcomes.FREE in seen and seen & {outcomes.LIMITED, outcomes.SOFTENED, outcomes.UNFINISHED}
    assert (outcomes.BLOCKED in seen) == bool(case.plan.rig.sensor.intensity)
    if kind == "learn":
        assert np.abs(python.learning.learner.corrections).max() > 1e-3
    if kind == "follow":
        assert library(case.folder).preview == 1 and python.extrapolator.taps.any()
    if kind == "adapt":
        assert np.abs(python.adaptation.wiener.taps - python.adaptation.planned_taps).max() > 1e-2


@needs_compiler
def test_the_c_fits_harmonics_and_drops_them_alike(exported):
    ticks = np.arange(2000)[:, None]
    sizes = np.where(abs(ticks - 1000) < 40, 0.1, 0.01)  # for a while, it seems that the fit does harm
    harmonics = sizes * (sine(len(ticks), 2, 1, 5.5) + sine(len(ticks), 2, 1, 11 / 3))
    for count, is_on in ((1100, False), (2000, True)):
        case, reference = exported("default"), sine(2100, 2, 0.3, 11)
        python, fault, _ = compare(case, reference, count, lambda k, angle: angle + harmonics[k])
        assert fault == faults.SAFE and (np.abs(python.mpc.predictor.harmonics["third"]) > 0.01).all() == is_on


@needs_compiler
def test_the_c_searches_a_short_repeat_alike(exported, tmp_path):
    recipe = Recipe(exported("learn").plan, period=7.5)
    pfsm.export_c(recipe.plan, tmp_path, period=recipe.period)
    ticks = np.arange(3000)[:, None]
    knock = (abs(ticks - 1130) < 40) * sine(len(ticks), 2, 0.3, 7.5)  # it has the search withdrawn
    jitter = sine(len(ticks), 2, 0.01, 11.3)  # which makes it measure for longer
    reference, dark = sine(len(ticks), 2, 0.2, 7.5), {*range(300, 303), *range(500, 811)}

    def reading(tick, angle):
        return angle + 0.2 * angle**2 + knock[tick] + jitter[tick]

    python, fault, _ = compare(Exported(recipe, tmp_path), reference, len(ticks), reading, dark.__contains__)
    assert fault == faults.SAFE
    assert np.abs(python.learning.learner.correction).max() > 1e-3


@needs_compiler
def test_the_guards_stop_on_the_same_tick(exported):
    case, noise = exported("default"), np.random.default_rng(0).normal(0, 1e-3, (900, 2))
    broken = [
        lambda k, angle: [angle[0], 1.0],
        lambda k, angle: [-0.99 + noise[k, 0], angle[1]],
        lambda k, angle: [0.1, angle[1]],
        lambda k, angle: noise[k],
        lambda k, angle: -angle,
        lambda k, angle: angle[::-1],
        lambda k, angle: 4 * angle,
        lambda k, angle: angle + 0.4 * (-1) ** k,
        lambda k, angle: 0.7 + 0.4 * angle + 0.2 * np.sin(k / 9),
        lambda k, angle: 0.25 * angle,
    ]
    found = set()
    for size, period in ((0.0, 50), (0.2, 50), (0.7, 20), (0.8, 400)):
        for reading in broken:
            reference = sine(900, 2, size, period)
            found.add(compare(case, reference, 900, lambda k, a, reading=reading: reading(k, a) if k > 60 else a)[1])
    found.add(compare(case, sine(900, 2, 0.9, 2.5), 900)[1])
    expected = {faults.RAILED, faults.FROZEN, faults.OSCILLATION, faults.RUNAWAY, faults.UNANSWERED, faults.CURRENT}
    assert found >= expected


@needs_compiler
def test_the_c_can_be_held(exported):
    controller = library(exported("one axis").folder)
    controller.reset()
    for is_held, target, mode in ((1, 0.3, states.HELD), (0, 0.3, states.TRACKING)):
        controller.c.pfsm_hold(controller.state.ctypes, is_held)
        commands, *_ = controller.replay(np.full((8, 1), 5.0), np.full((99, 1), target))
        assert (controller.modes == mode).all() and commands[0] == 0 and (commands[-1] == 0) == is_held


@needs_compiler
def test_a_fault_holds_the_command_then_ramps_to_park_until_a_reset(exported):
    controller = library(exported("one axis").folder)
    controller.reset()
    inputs = np.full((800, 1), 5.0)
    inputs[3:204] = np.nan
    commands, found, _ = controller.replay(inputs, np.full((900, 1), 0.3))
    assert found.tolist() == [faults.SAFE] * 203 + [faults.BAD_READING] * 597
    assert commands[203] == commands[202] > 1 and commands[-1] == pytest.approx(-4)
    assert np.abs(np.diff(commands[203:, 0])).max() == pytest.approx(20 / 500)  # the whole range in `limits.ramp`
    controller.reset()
    np.testing.assert_array_equal(controller.replay(inputs[:3], np.full((99, 1), 0.3))[0], commands[:3])


@needs_compiler
@pytest.mark.parametrize("kind", KINDS)
def test_it_builds_with_no_warning_as_c_and_as_c_plus_plus(exported, kind):
    for compiler in COMPILERS:
        for float32, language in ((True, ["-std=c99"]), (False, ["-x", "c++", "-std=c++11"])):
            if "c++" in language and compiler == "gcc" and not shutil.which("g++"):
                continue
            command = [compiler, *language, *WARNINGS, "-c", "pfsm.c", "selftest.c"]
            subprocess.run(command, cwd=exported(kind, float32).folder, check=True)


@needs_compiler
@pytest.mark.parametrize(
    ("kind", "float32"),
    [("default", True), ("spare actuator", False), ("paper", True), ("learn", True), ("adapt", True), ("follow", True)],
)
def test_the_self_test_and_wild_inputs_pass_under_the_sanitizers(exported, kind, float32):
    folder = exported(kind, float32).folder
    sources = [PROGRAMS / "wild_inputs.c", folder / "pfsm.c"]
    subprocess.run([COMPILERS[0], *SANITIZERS, f"-I{folder}", *sources, "-lm", "-o", "wild"], check=True)
    subprocess.run(["./wild"], check=True, env={"ASAN_OPTIONS": "detect_leaks=0"})  # which containers often forbid


@needs_compiler
@pytest.mark.parametrize("float32", [False, True])
def test_the_self_test_fails_if_the_code_is_wrong(exported, float32):
    folder = exported("default", float32).folder
    wrong, count = re.subn(r"(real FILTER_POLE = )", r"\1 0.97f * ", (folder / "pfsm.c").read_text())
    Path("wrong.c").write_text(wrong)
    subprocess.run([COMPILERS[0], f"-I{folder}", "wrong.c", folder / "selftest.c", "-lm", "-o", "test"], check=True)
    done = subprocess.run(["./test"], capture_output=True, text=True)
    assert (count, done.returncode) == (1, 1) and "FAILED" in done.stdout


@needs_compiler
@pytest.mark.parametrize(
    ("kind", "float32"), [("default", True), ("learn", False), ("adapt", False), ("follow", False)]
)
def test_it_needs_no_heap_no_variables_and_the_memory_that_it_states(exported, kind, float32):
    folder = exported(kind, float32).folder
    subprocess.run([COMPILERS[0], "-c", folder / "pfsm.c"], check=True)
    listing = subprocess.run(["nm", "-P", "pfsm.o"], capture_output=True, text=True, check=True).stdout
    symbols = [line.split() for line in listing.splitlines()]
    assert {kind for _, kind, *_ in symbols} <= set("TtrU")
    outside = {name.removesuffix("f") for name, kind, *_ in symbols if kind == "U" and not name.startswith("_")}
    assert outside <= {"sqrt", "fabs", "copysign", "ceil", "memcpy", "memset"}
    state, tables = map(int, re.search(r"(\d+) bytes of state, and (\d+)", (folder / "pfsm.h").read_text()).groups())
    assert state == library(folder).state_bytes
    assert tables == pytest.approx(sum(int(rest[1], 16) for _, kind, *rest in symbols if kind == "r"), abs=1000)


@needs_compiler
def test_two_prefixes_share_a_program_and_names_stay_text(exported, cli):
    plan = exported("default").plan
    name = 'a */ #error x /* "µ" ??/ \\\n${version} pfsm_ 镜 *\\\n/'
    pfsm.save_plan(replace(plan, model=replace(plan.model, name=name)), "plan.h5")
    assert cli("export plan.h5 --format c --prefix tip --float32 -o tip").path == "tip"
    assert cli("export --format c --prefix Fine_2 -o Fine_2", stdin="plan.h5").path == "Fine_2"
    header = Path("tip/tip.h").read_text("ascii")
    assert hashlib.sha256(Path("plan.h5").read_bytes()).hexdigest() in header
    assert "${version} pfsm_" in header and "2000 Hz" in header and "0.25 ms" in header
    assert sorted(path.name for path in Path("tip").iterdir()) == ["selftest.c", "tip.c", "tip.h"]
    subprocess.run([COMPILERS[0], "-std=c99", *WARNINGS, "-c", "tip/tip.c", "Fine_2/Fine_2.c"], check=True)
    if shutil.which("g++"):
        sources = [PROGRAMS / "two_mirrors.cpp", "tip.o", "Fine_2.o"]
        subprocess.run(["g++", *WARNINGS, "-I.", *sources, "-o", "both"], check=True)
        subprocess.run(["./both"], check=True)


@needs_compiler
def test_the_manuals_interrupt_handler_compiles(exported):
    page = (Path(__file__).parents[2] / "docs/c-export.md").read_text("utf-8")
    Path("handler.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    folder = exported("default", True).folder
    subprocess.run([COMPILERS[0], "-std=c99", *WARNINGS, f"-I{folder}", "-c", "handler.c"], check=True)


def test_faults_and_outcomes_keep_the_numbers_that_firmware_knows(exported):
    header = (exported("default").folder / "pfsm.h").read_text()
    numbers = {name: int(number) for name, number in re.findall(r"PFSM_(\w+) = (\d+)", header)}
    released = {"OK": 0, "BAD_READING": 1, "BAD_COMMAND": 2, "RAILED": 3, "FROZEN": 4, "OSCILLATION": 5, "RUNAWAY": 6}
    released |= {"CURRENT": 7, "UNANSWERED": 9, "BAD_REFERENCE": 13}
    released |= {"FREE": 0, "LIMITED": 1, "SOFTENED": 2, "UNFINISHED": 3, "BLOCKED": 4}
    assert numbers.items() >= released.items()
    taken = [value for name, value in vars(faults).items() if name.isupper() and isinstance(value, int)]
    assert len(set(taken)) == len(taken)


def test_only_the_parts_that_a_plan_uses_are_exported(exported):
    code = {kind: (exported(kind).folder / "pfsm.c").read_text() for kind in ("default", "one axis", "adapt")}
    assert [kind for kind in code if "bouc_wen_slope" in code[kind]] == ["default"]
    assert [kind for kind in code if "wiener" in code[kind]] == ["adapt"]
    single = (exported("default", True).folder / "pfsm.c").read_text()
    assert "double" not in re.sub(r"/\*.*?\*/", "", single, flags=re.DOTALL)


def test_single_precision_is_refused_if_it_spoils_the_plan(exported):
    """The same controller in a basis whose states nearly coincide, which double precision can bear."""
    plan = exported("default").plan
    advance, expect, memory = plan.tables["advance"].copy(), plan.tables["expect"].copy(), len(plan.tables["start"])
    basis = np.ones((memory, memory)) + 1e-4 * np.eye(memory)
    advance[:, :memory], expect[:, :memory] = advance[:, :memory] @ basis, expect[:, :memory] @ basis
    advance[-memory:] = np.linalg.solve(basis, advance[-memory:])
    skewed = replace(plan, tables=plan.tables | {"advance": advance, "expect": expect})
    pfsm.export_c(skewed, "double")
    with pytest.raises(pfsm.CheckError, match=r"single precision.*leave out --float32"):
        pfsm.export_c(skewed, "single", float32=True)
    assert not Path("single").exists()


def test_the_period_to_learn_comes_from_the_trajectory(exported):
    plan = exported("learn").plan
    pfsm.export_c(replace(plan, trajectory=pfsm.make_trajectory("sine", freq=50)), "c")
    assert "period is 40 ticks" in Path("c/pfsm.h").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("s330 --format c", "`pfsm compile` makes one"),
        ("learn.h5 --format c", "--period"),
        ("learn.h5 --format c --period nan", "period"),
        ("plan.h5 --format c --period 40", "for a plan that learns"),
        ("learn.h5 --format c --period 40 --follow", "has no --period"),
        ("plan.h5 --float32", "add --format c"),
        ("plan.h5 --format c --prefix 2x", "cannot start a name"),
        ("plan.h5 --format c --prefix ../x", "cannot start a name"),
        ("plan.h5 --format c --prefix selftest", "another file"),
        ("plan.h5 --format c --prefix reset", "the name reset_qp"),
        ("plan.h5 --format c -o plan.h5", "this is a file"),
        ("plan.h5 --format c -o pfsm.c", "written to a folder"),
        ("plan.h5 --format c -o taken", "--force"),
    ],
)
def test_mistakes_are_named_and_write_nothing(exported, cli, line, message):
    plan = exported("default").plan
    pfsm.save_plan(plan, "plan.h5")
    pfsm.save_plan(exported("learn").plan, "learn.h5")
    Path("taken").mkdir()
    Path("taken/selftest.c").write_text("mine")
    before = sorted(Path().rglob("*"))
    outcome = cli(f"export {line}")
    assert outcome.status == 2 and message in outcome.err
    assert sorted(Path().rglob("*")) == before and Path("taken/selftest.c").read_text() == "mine"
