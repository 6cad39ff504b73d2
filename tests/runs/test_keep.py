"""`run --keep`: the latest stretch, the rows around events, and a history, in bounded space."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli import maxima
from pfsm_cli.runs import kept_writer, live, outcomes, states
from pfsm_cli.runs.signals import row_width, split_rows
from pfsm_cli.runs.writer import create_run_file
from pfsm_cli.runtime.job import make_job
from testbed import standins
from tests.conftest import PFSM

SINE = pfsm.make_trajectory("sine", freq=10, amp=0.3)


@pytest.mark.slow
def test_a_kept_run_tells_what_the_whole_one_does(plan, cli):
    push = np.zeros((40_000, 2))
    push[10_000:10_400, 0] = 2
    knock = pfsm.Trajectory("knock", push, len(push), 2000, "mrad")
    for name, keep in (("whole.h5", None), ("kept.h5", 2)):
        pfsm.run("sim", name, plan=plan, trajectory=SINE, duration=20, disturbance=knock, keep=keep)
    with h5py.File("whole.h5") as whole, h5py.File("kept.h5") as kept:
        ticks = np.rint(kept["time"][:] * 2000).astype(int)
        assert (np.diff(ticks) > 0).all() and len(ticks) < 6000 and "blocks" not in kept
        assert {*range(9800, 10_600), *range(36_000, 40_000)} <= set(ticks)
        for name in ("angle", "voltage", "state", "true_angle"):
            assert np.array_equal(kept[name], whole[name][:][ticks])
        assert kept["history/voltage"][:] == pytest.approx(whole["voltage"][:].reshape(20, 2000, 2).mean(axis=1))
        assert np.array_equal(kept["history/voltage_high"][7], whole["voltage"][14_000:16_000].max(axis=0).astype("f4"))
    whole, kept = cli("report whole.h5 kept.h5 --skip 1 --format json --html page.html --plot plot.png").json
    for key in ("samples", "outcomes", "states", "events", "share_on_target"):
        assert kept[key] == whole[key]
    for key in ("rmse", "mae", "rms_error"):
        assert [kept[key], kept["axes"][1][key]] == pytest.approx([whole[key], whole["axes"][1][key]], rel=1e-5)
    assert whole["event_count"] == 3 and cli("watch kept.h5 --format json").json["missed"] == 0
    assert "only some of its samples" in cli("identify kept.h5").err


def test_only_a_run_that_keeps_all_its_samples_has_to_end(plan, monkeypatch):
    monkeypatch.setattr(maxima, "RUN_SAMPLES", maxima.RUN_SAMPLES._replace(most=3000))
    Path("lag.yaml").write_text(standins.MODEL)
    settings = {"plan": pfsm.compile_plan(pfsm.load_model("lag.yaml")), "force": True}
    settings["rig"] = pfsm.Rig(options={"after": 9000, "raise": "ctrl-c"})
    assert "give --keep" in pfsm.run("tests.plugins:Lag", "run.h5", **settings).reason
    assert pfsm.run("tests.plugins:Lag", "run.h5", keep=0.5, **settings).status == "interrupted"


def numbered_rows(first, count):
    """Every signal is the tick's number. The beam is lost once in every 5 s."""
    ticks = first + np.arange(count)
    rows = np.tile(ticks[:, None].astype(float), row_width(pfsm.Rig()))
    columns = split_rows(rows, pfsm.Rig())
    columns["time"][:] = ticks / 2000
    columns["outcome"][:] = columns["cause"][:] = columns["culprit"][:] = 0
    columns["state"][:] = states.LOST * (ticks % 10_000 == 700)
    return rows


@pytest.fixture
def writer(plan, monkeypatch):
    monkeypatch.setattr(kept_writer, "_RESTING", -1)  # so that it saves on every append
    create_run_file(make_job(plan, None, None, None, keep=0.3).header(True), "run.h5", False, [])
    return kept_writer.open_writer(Path("run.h5"))


@pytest.mark.slow
def test_the_file_is_readable_between_any_two_writes(writer):
    disk, checked = writer._file._file, []

    class Watched:
        def __getattr__(self, name):
            return getattr(disk, name)

        def write(self, data):
            count = disk.write(data)
            with pfsm.open_run("run.h5") as run:
                ticks = np.rint(run.read("time") * 2000)
                assert (np.diff(ticks) > 0).all() and (ticks == run.read("angle").T).all()
                assert set(range(max(saved - 600, 0), saved)) <= set(ticks) | set(range(saved - 450))
                checked.append(len(run.events))
            return count

    for saved in range(0, 2400, 150):
        writer._file._file = Watched() if saved in (0, 150, 1950, 2100) else disk
        writer.append(numbered_rows(saved, 150))
    saved, writer._file._file = 2400, Watched()
    writer._file.finish = writer._file.commit
    writer.close("complete", "")
    assert len(checked) > 100 and checked[-1] == 2


def test_a_slow_reader_gets_the_rows_that_were_there_and_a_second_one_the_new(writer):
    writer.append(numbered_rows(0, 2000))
    with pfsm.open_run("run.h5") as slow, h5py.File("run.h5", locking=False):
        for saved in range(2000, 6000, 200):
            writer.append(numbered_rows(saved, 200))
        assert slow.read("angle")[-600:, 0].tolist() == list(range(1400, 2000))
        assert pfsm.load_run("run.h5").read("angle")[-600:, 0].tolist() == list(range(5400, 6000))


def test_rows_that_are_overwritten_while_they_are_copied_are_left_out(writer, monkeypatch):
    writer.append(numbered_rows(0, 3000))
    saves, look = iter([3000, 3200]), live.look

    def look_after_a_save(file):
        if saved := next(saves, None):
            writer.append(numbered_rows(saved, 200))
        return look(file)

    monkeypatch.setattr(live, "look", look_after_a_save)
    run = pfsm.load_run("run.h5")
    ticks = np.rint(run.read("time") * 2000)
    assert (np.diff(ticks) > 0).all() and (ticks == run.read("angle").T).all() and ticks[-1] == 2999


def test_a_slow_reader_of_a_whole_run_outlasts_the_growth_of_its_index(plan):
    create_run_file(make_job(plan, None, None, None).header(True), "run.h5", False, [])
    writer = kept_writer.open_writer(Path("run.h5"))
    writer.append(numbered_rows(0, 61_000))
    with pfsm.open_run("run.h5") as slow:
        slow.read("angle", slice(1))
        writer.append(numbered_rows(61_000, 10_000))
        assert np.array_equal(slow.read("angle")[:, 0], np.arange(61_000))


def quiet_rows(seconds, knock_at):
    """An error of 1 µrad on x, but for 900 on the first row and 500 at the knock."""
    rows = numbered_rows(0, 2000 * seconds)
    columns = split_rows(rows, pfsm.Rig())
    columns["state"][:], columns["reference"][:], columns["angle"][:] = states.TRACKING, 0, [0.001, 0]
    columns["angle"][[0, round(2000 * knock_at)], 0] = 0.9, 0.5
    return rows, columns


@pytest.mark.parametrize(
    ("knock_at", "skip", "scored_from", "mae"), [(0.35, 0.2, 0.2, 500), (0.35, 0.4, 0.4, 1), (1.35, 1.2, 1, 500)]
)
def test_a_skip_is_never_rounded_up(writer, cli, knock_at, skip, scored_from, mae):
    writer.append(quiet_rows(4, knock_at)[0])
    writer.close("complete", "")
    report = cli(f"report run.h5 --skip {skip} --max-mae 10 --format json")
    (result,) = report.json
    assert (result["skip_s"], result["mae"], result["share_scored"]) == pytest.approx((scored_from, mae, 1))
    assert report.status == (mae > 10) and ("scored from 1 s" in report.err) == (scored_from != skip)


def test_the_history_leaves_out_held_rows_and_counts_dark_ones(writer, cli):
    rows, columns = quiet_rows(4, 1.5)
    columns["state"][2000:4000], columns["outcome"][3500:5000] = states.HELD, outcomes.BLOCKED
    writer.append(rows)
    writer.close("complete", "")
    (result,) = cli("report run.h5 --skip 1 --format json").json
    assert (result["mae"], result["rms_error"], result["share_scored"]) == pytest.approx((1, 1, 0.75))


def test_its_size_is_bounded(writer):
    sizes = []
    for saved in range(0, 600_000, 10_000):
        writer.append(numbered_rows(saved, 10_000))
        sizes.append(Path("run.h5").stat().st_size)
    writer.close("complete", "")
    run = pfsm.load_run("run.h5")
    assert sizes[-1] == sizes[40] and len(run.events) == 120 and run.ticks_made == 600_000 > 30 * run.samples


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file sizes")
def test_a_full_disk_costs_the_record_and_not_the_loop():
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, 1_500_000))

    Path("lag.yaml").write_text(standins.MODEL)
    pfsm.save_plan(plan := pfsm.compile_plan(pfsm.load_model("lag.yaml")), "plan.h5")
    pfsm.run("tests.plugins:Lag", "first.h5", plan=plan, duration=0.01)  # so that the kernels are cached
    line = f"run --hw tests.plugins:Noting --plan {Path.cwd()}/plan.h5 --duration 15 --keep 60 -o run.h5"
    Path("tests").symlink_to(Path(__file__).parents[1])
    done = subprocess.run([*PFSM, *line.split()], preexec_fn=limit, capture_output=True, text=True)
    assert done.returncode == 0 and "the disk was full" in done.stderr, done.stderr
    assert Path("driver.log").read_text().count("read") == 31_001 and pfsm.load_run("run.h5").samples < 30_000
