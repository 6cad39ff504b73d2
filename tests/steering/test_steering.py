"""Runs that are steered from stdin, from Python and from Bluesky, and watched meanwhile."""

import json
import os
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.report.watch import watch
from pfsm_cli.report.watch_screen import screen
from pfsm_cli.runs.signals import row_width, split_rows
from pfsm_cli.runs.writer import RunWriter, create_run_file
from pfsm_cli.runtime.job import make_job
from pfsm_cli.steering.lines import LONGEST_LINE, LineParser
from pfsm_cli.steering.motor import MoveStatus
from testbed import standins
from tests.conftest import PFSM

ROOT = str(Path(__file__).parents[2])
PARK = 3.0  # card V
# A busy test machine misses deadlines, and may stand still.
RIG = {"command": {"park": PARK}, "limits": {"ramp": 0.05, "missed": 1, "hung": 30}, "realtime": {"priority": 0}}


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def last_reference(path):
    try:
        return pfsm.load_run(path).read("reference")[-1].tolist()
    except (pfsm.InputError, IndexError):  # not there yet, or caught in a write
        return None


@pytest.mark.parametrize(
    ("text", "newest", "bad"),
    [
        (b"0.1 0.2\n", [0.1, 0.2], 0),
        (b"\xef\xbb\xbf+.1,\t-2E-1\r\n\n# a comment\n", [0.1, -0.2], 0),
        (b"0 0\n1. 0.5", [0.97, 0.5], 0),
        *(
            (b"0.1 0.2\n" + line + b"\n", [0.1, 0.2], 1)
            for line in (b"0.3", b"1 2 3", b"nan 0", b"1e999 0", b"0,5 0,3", b"1,,2", b"1_0 0", b"0.1-0.2", b"\xff\0")
        ),
        (b"0.1 0.2\n0 0." + b"1" * 20_000 + b"\n", [0.1, 0.2], 1),
    ],
    ids=lambda value: repr(value)[:30],
)
@pytest.mark.parametrize("piece", [3, 1 << 16])
def test_lines(text, newest, bad, piece):
    parser = LineParser(pfsm.Rig())
    pieces = [text[start : start + piece] for start in range(0, len(text), piece)]
    found = [set_point for set_point in map(parser.feed, [*pieces, b""]) if set_point is not None]
    assert found[-1].tolist() == newest and parser.bad == bad


def test_an_endless_line_is_not_kept():
    parser = LineParser(pfsm.Rig())
    for _ in range(50):
        assert parser.feed(b"1" * 65536) is None
    assert len(parser._unfinished) <= LONGEST_LINE and parser.bad == 1
    assert parser.feed(b" 0\n0.1 0.2\n").tolist() == [0.1, 0.2] and parser.bad == 1


def test_a_pipe_steers_a_watched_run_that_can_be_scored_and_replayed(cli, plan):
    pfsm.save_plan(plan, "plan.h5")
    line = "run --hw sim --plan plan.h5 --follow - --watch --format json -o run.h5"
    with open("err.txt", "w") as err:
        process = subprocess.Popen([*PFSM, *line.split()], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=err)
    with process:
        for text, state in ((b"hold\n", '"held"'), (b" Resume\r\n", '"state": "tracking", "cause"')):
            process.stdin.write(text)
            process.stdin.flush()
            wait_for(lambda: state in Path("err.txt").read_text())  # noqa: B023
        for text, held in ((b"0.3, -0.2\n", [0.3, -0.2]), (b"oops\n0.1\n-0.1 0.4\n", [-0.1, 0.4])):
            process.stdin.write(text)
            process.stdin.flush()
            wait_for(lambda: last_reference("run.h5") == held)  # noqa: B023
        wait_for(lambda: '"recording"' in Path("err.txt").read_text())
        assert process.communicate(b"0.2 0.1", timeout=60)[0].strip() == b"run.h5" and process.returncode == 0
    lines = Path("err.txt").read_text().splitlines()
    (warning,) = (line for line in lines if line.startswith("warning"))
    assert "line 4, 'oops'" in warning and "note: stdin: set-points 3, limited 0, bad lines 2." in lines
    assert json.loads(next(line for line in lines if line.startswith("{")))["missed"] == 0

    run = pfsm.load_run("run.h5")
    assert run.status == "complete" and run.read("true_angle")[-1] == pytest.approx([0.2, 0.1], abs=0.005)
    assert cli(f"report run.h5 --format json --skip {run.events[1].time + 0.05}").json[0]["rmse"] < 0.03
    assert (pfsm.load_trajectory(cli("gentraj run.h5").path).table == run.read("reference")).all()


def test_the_simulator_has_a_trajectory_on_its_analogue_inputs(plan):
    sine = pfsm.make_trajectory("sine", freq=50, amp=0.5, duration=0.7)
    started = time.monotonic()
    run = pfsm.load_run(pfsm.run("sim", "run.h5", plan=plan, trajectory=sine, follow="analog").path)
    assert time.monotonic() - started > 0.7 and run.simulated and run.period is None
    assert run.read("reference") == pytest.approx(sine.rows(0, 1400), abs=1 / 4096)
    assert pfsm.score(run, 0.5).rmse < 1.2 * pfsm.score(pfsm.simulate(plan, sine), 0.5).rmse


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--hw sim --follow analog", "no --plan"),
        ("--hw sim --follow -", "no --plan"),
        ("--hw sim --plan - --follow -", "stdin carries the set-points"),
        ("--hw tests.plugins:Lag --plan plan.h5 --follow analog", "reference: {channels"),
        ("--hw tests.plugins:Lag --plan plan.h5 --follow analog --traj paper-sine", "leave one out"),
        ("--hw simm --plan plan.h5 --follow -", "did you mean 'sim'"),
        ("--hw sim --plan plan.h5 --format json", "--watch"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(cli, plan, flags, words):
    pfsm.save_plan(plan, "plan.h5")
    outcome = cli(f"run {flags} -o run.h5")
    assert outcome.status == 2 and words in outcome.err and not Path("run.h5").exists()


@pytest.fixture(scope="module")
def mirror(plan, tmp_path_factory):
    with pfsm.connect("sim", plan, tmp_path_factory.mktemp("live") / "run.h5") as connection:
        yield connection
    assert connection.status == pfsm.load_run(connection.path).status == "complete"
    with pytest.raises(pfsm.DeviceError, match="has ended"):
        connection.move_to(0, 0)


def test_a_move_is_waited_for(mirror):
    mirror.move_to(-0.25, 0, wait=True)
    mirror.move_to([0.25, 0], tolerance=0.004)
    assert mirror.status == "running" and mirror.reading == pytest.approx([0.25, 0], abs=0.01)
    wait_for(lambda: (mirror.recent(0.02).read("reference") == [0.25, 0]).all())
    recent = mirror.recent(10)
    start = np.flatnonzero(recent.read("reference")[:, 0] == -0.25)[-1]
    angle = recent.read("true_angle")[start:, 0]
    assert angle.max() < 0.26 and np.abs(angle[10:] - 0.25).max() < 0.005


def test_a_target_that_is_not_met_raises_and_the_run_goes_on(mirror, caplog):
    with pytest.raises(TimeoutError, match="not on target"):
        mirror.move_to(0.1, 0.1, tolerance=1e-6, timeout=0.02)
    for angles in ((0.1,), (0.1, np.nan), ("left", 0), (1, 2, 3)):
        with pytest.raises(pfsm.InputError, match="no set-point"):
            mirror.move_to(*angles)
    mirror.move_to(5, 0)
    assert mirror.set_point.tolist() == [0.97, 0] and "limits" in caplog.text
    mirror.move_to(0, 0, wait=True)


def test_the_loop_is_held_and_resumed(mirror):
    mirror.move_to(0.1, 0, wait=True)
    mirror.hold()
    with pytest.raises(TimeoutError, match="the loop is held"):
        mirror.move_to(-0.2, 0, timeout=0.02)
    assert mirror.state == "held" and mirror.reading == pytest.approx([0.1, 0], abs=0.02)
    mirror.resume()
    mirror.move_to(-0.2, 0, wait=True)
    assert [event.what for event in mirror.events[-2:]] == ["held (operator)", "tracking"]


def test_a_trajectory_is_played_whole_or_cut_short(mirror):
    circle = pfsm.make_trajectory("circle", freq=50, amp=0.3, duration=0.1)
    mirror.play(circle, duration=0.25)
    recent, table = mirror.recent(10), circle.rows(0, 500)
    reference = recent.read("reference")
    start = np.flatnonzero((reference == table[1]).all(axis=1))[0] - 1
    assert (reference[start : start + 500] == table).all() and (mirror.reference == table[-1]).all()
    assert np.abs(recent.read("angle")[start + 100 : start + 480] - table[100:480]).max() < 0.01

    mirror.play(circle, duration=3600, wait=False)
    wait_for(lambda: (mirror.reference != table[0]).any())
    mirror.stop()
    wait_for(lambda: (mirror.recent(0.02).read("reference") == mirror.set_point).all(), 30)


def test_bluesky_scans_it(mirror):
    bluesky = pytest.importorskip("bluesky")
    from bluesky import plans, protocols

    for kind in ("Movable", "Readable", "Locatable", "Checkable", "Stoppable", "HasHints", "HasParent"):
        assert isinstance(mirror, getattr(protocols, kind)) and isinstance(mirror.x, getattr(protocols, kind))
    engine, events = bluesky.RunEngine(), []
    engine.subscribe(lambda _, event: events.append(event["data"]), "event")
    engine(plans.grid_scan([mirror], mirror.x, -0.2, 0.2, 2, mirror.y, 0, 0.1, 2))
    engine(plans.list_scan([], mirror, [(0.3, -0.3)]))
    engine(plans.rel_scan([mirror], mirror.y, 0.1, 0.2, 2))
    points = np.array([(-0.2, 0), (-0.2, 0.1), (0.2, 0), (0.2, 0.1), (0.3, -0.3), (0.3, -0.2), (0.3, -0.1)])
    for suffix, tolerance in (("_setpoint", 1e-12), ("", 0.01)):
        found = [[event[f"mirror_{axis}{suffix}"] for axis in "xy"] for event in events]
        assert np.array(found) == pytest.approx(points, abs=tolerance)
    assert mirror.set_point == pytest.approx([0.3, -0.3])
    with pytest.raises(pfsm.InputError, match="past the limits"):
        engine(plans.scan([], mirror.x, 0, 2, 2))


def test_a_move_that_is_under_way_has_no_exception_yet():
    arrived = threading.Event()
    status = MoveStatus(lambda: arrived.wait() / 0)
    assert status.exception() is None and status.exception(0.01) is None and not status.done
    arrived.set()
    assert isinstance(status.exception(None), ZeroDivisionError) and not status.success


@pytest.fixture
def card():
    """Saves a plan for the plug-ins, and returns the function that makes a rig with further options."""
    Path("mirror.yaml").write_text(standins.MODEL)

    def write_rig(**options):
        Path("rig.yaml").write_text(json.dumps(RIG | {"options": {"log": "card.log"} | options}))
        return pfsm.load_rig("rig.yaml")

    pfsm.save_plan(pfsm.compile_plan(pfsm.load_model("mirror.yaml"), rig=write_rig()), "plan.h5")
    return write_rig


def assert_parked():
    volts = np.loadtxt("card.log")[:, 1:3]
    assert (volts[-1] == PARK).all() and np.abs(np.diff(volts[-100:], axis=0)).max() < 0.1


def test_an_exception_parks(card):
    with pytest.raises(ZeroDivisionError), pfsm.connect("tests.slow_plugins:Logged", "plan.h5", "run.h5") as mirror:
        mirror.move_to(0.3, 0.3, wait=True, timeout=30)
        raise ZeroDivisionError
    assert_parked()
    assert mirror.ending.parked and "ZeroDivisionError" in pfsm.load_run("run.h5").reason
    assert str(os.getpid()) not in {line.split()[0] for line in Path("card.log").read_text().splitlines()}


def test_a_guards_stop_raises_in_the_caller(card):
    rig = card(gain=0)  # the mirror does not move
    stopped = pytest.raises(pfsm.DeviceError, match=r"does not answer.*parked.*run\.h5")
    with stopped, pfsm.connect("tests.plugins:Lag", "plan.h5", "run.h5", rig=rig) as mirror:
        mirror.move_to(0.5, 0, wait=True, timeout=30)
    assert mirror.status == "fault" and mirror.recent().samples


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_callers_death_parks_even_if_its_worker_lives(card):
    script = (
        "import os, sys, pfsm_cli as pfsm; mirror = pfsm.connect('tests.slow_plugins:Logged', 'plan.h5', 'run.h5');"
        "mirror.move_to(0.3, 0.3, wait=True, timeout=30); os.kill(os.getpid(), 9) if os.fork() else sys.stdin.read()"
    )
    environment = os.environ | {"PYTHONPATH": ROOT}
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, env=environment) as caller:
        assert caller.wait(300) == -9
        wait_for(lambda: last_reference("run.h5") and pfsm.load_run("run.h5").status != "recording", 60)
    assert_parked()
    assert "has gone" in pfsm.load_run("run.h5").reason


def test_a_watcher_follows_a_run_to_its_last_name(plan):
    job = make_job(plan, None, None, None)
    create_run_file(job.header(False), "draft.h5", False, [])
    writer = RunWriter(Path("draft.h5"))
    writer.append(np.zeros((1, row_width(job.rig))))
    looks = watch("draft.h5")
    assert next(looks)["status"] == "recording"
    writer.close("fault", "a reason")
    os.replace("draft.h5", "run.h5")
    assert [(look["name"], look["reason"]) for look in looks] == [("run.h5", "a reason")]


def test_a_watcher_waits_for_a_slow_start_but_not_for_a_dead_run(plan, monkeypatch):
    job = make_job(plan, None, None, None)
    create_run_file(job.header(False), "run.h5", False, [])
    writer, waits = RunWriter(Path("run.h5")), []

    def sleep(seconds):
        waits.append(seconds)
        if len(waits) == 5:
            writer.append(np.zeros((1, row_width(job.rig))))

    monkeypatch.setattr("pfsm_cli.report.watch._STALLED", 0.5)
    monkeypatch.setattr("pfsm_cli.report.watch.time", types.SimpleNamespace(sleep=sleep, monotonic=time.monotonic))
    with pytest.raises(pfsm.DeviceError, match="nothing is recording"):
        list(watch("run.h5"))
    writer.close("complete", "")
    assert len(waits) == 8


def test_watch_and_replay_of_a_known_run(cli, plan):
    job = make_job(plan, None, None, None)
    create_run_file(job.header(False), "run.h5", False, [])
    rows = np.zeros((6000, row_width(job.rig)))
    columns = split_rows(rows, pfsm.Rig())
    columns["time"][:] = np.arange(6000) / 2000
    columns["reference"][:] = columns["time"][:, None] * [0.1, -0.1]
    columns["angle"][:] = columns["reference"] + np.sin(2 * np.pi * 100 * columns["time"][:, None]) * [0.01, 0]
    columns["angle"][:3000] += 0.5  # long ago
    columns["voltage"][:], columns["gain"][:] = [93, 20], [1.1, 0.9]
    writer = RunWriter(Path("run.h5"))
    writer.append(np.delete(rows, range(100, 130), axis=0))
    writer.close("complete", "")

    seen = cli("watch run.h5 --format json").json
    x, y = seen["axes"]
    assert (seen["status"], seen["time_s"], seen["missed"]) == ("complete", 3, 30)
    assert [x["rms_error"], x["peak_error"], y["rms_error"]] == pytest.approx([10 / np.sqrt(2), 10, 0])
    assert [x["gain_estimate"], *(each["headroom_v"] for each in seen["actuators"])] == [1.1, 7, 20]
    band = np.searchsorted(seen["band_edges_hz"], 100) - 1
    assert x["spectrum"][band] == pytest.approx(10 / np.sqrt(2), rel=0.01)
    lines = cli("watch run.h5").out.splitlines()
    assert lines == screen(seen) and len(lines) < 23 and max(map(len, lines)) < 80

    assert pfsm.load_trajectory(cli("gentraj run.h5").path).table == pytest.approx(columns["reference"])
    halved = pfsm.load_trajectory(cli("gentraj run.h5 --rate 1000 --duration 1").path)
    assert halved.table == pytest.approx(columns["reference"][:2000:2])
