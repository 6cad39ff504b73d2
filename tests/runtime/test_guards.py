"""What the loop rides out, and what it stops for. It runs on a plug-in, whose own log is the evidence."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.bound import Bound
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runs.outcomes import BLOCKED
from pfsm_cli.runs.signals import Signals, split_rows
from pfsm_cli.runtime.job import SET_POINTS, make_job
from pfsm_cli.runtime.loop.tick import tick
from pfsm_cli.runtime.references.mailbox import send_hold
from testbed.hard_bench import Bench, Device, Fault, read_log, upsets
from testbed.hard_bench.harness import rig_of, run_on, true_model

BENCH = Bench(1)
HW = "testbed.hard_bench:open_bench"
HOLD, SINE = pfsm.make_trajectory("hold"), pfsm.make_trajectory("sine", freq=10, amp=0.5)


@pytest.fixture(scope="module")
def plan():
    return pfsm.compile_plan(true_model(BENCH, amplitude=30))


def on_card(plan, duration, *faults, pushed=None, trajectory=HOLD, **limits):
    """The run, and the log. `pushed` is the times and the mrad of a push in x. The ramp takes 0.25 s of the bench's."""
    options = {"seed": 1, "log": "card.log", "faults": [fault._asdict() for fault in faults]}
    if pushed:
        np.save("push.npy", upsets.push(BENCH, duration + 1, *pushed, direction=0))
        options["jitter"] = "push.npy"
    pfsm.run(
        HW,
        "run.h5",
        plan=plan,
        trajectory=trajectory,
        rig=rig_of(BENCH, options=options, limits=limits),
        duration=duration,
    )
    return pfsm.load_run("run.h5"), read_log("card.log")


def between(signal, start, end):
    return signal[round(start * BENCH.rate) : round(end * BENCH.rate)]


def at_limit(command):
    return (np.abs(command - 5) > 4.9).any(axis=1)


def happenings(run):
    return [event.what for event in run.events]


@pytest.mark.slow
def test_a_beam_that_is_left_past_the_rail_while_the_loop_asks_is_brought_back(plan):
    """The loop follows a push to its limit, and begins to ask. Just then the push turns round."""
    times, sizes = [0.5, 1, 1.001, 1.03, 1.031, 5], [0, -0.2, -0.9, -0.9, 0.7, 0.7]
    run, log = on_card(plan, 4, pushed=(times, sizes), trajectory=pfsm.make_trajectory("hold", offset=[0.9, 0]))
    assert run.status == "complete" and "asking (unexplained, x)" in happenings(run)
    assert np.abs(between(log.true_angle, 2, 4) - [0.9, 0]).max() < 0.01


@pytest.mark.parametrize(
    ("kind", "lasts", "cause"),
    [("lost", 5e-4, "not a number"), ("spike", 5e-4, "at the rail"), ("grounded", 0.02, "at the rail")],
)
def test_a_reading_that_cannot_be_true_moves_nothing(plan, kind, lasts, cause):
    run, log = on_card(plan, 2.5, *(Fault(kind, at - 1e-6, at + lasts - 1e-6, 0) for at in (1, 2)))
    assert run.status == "complete" and np.abs(between(log.true_angle, 0.5, 2.7)).max() < 0.005
    assert happenings(run) == [f"coasting ({cause}, x)", "tracking"] * 2
    assert np.sum(run.read("outcome") == BLOCKED) == 2 * round(lasts * BENCH.rate)


def test_an_isolated_jump_is_no_reading_but_one_that_lasts_is(plan):
    run, log = on_card(plan, 2, pushed=([0.9999, 1, 1.0001, 1.4999, 1.5, 3], [0, 0.3, 0, 0, 0.3, 0.3]))
    assert np.ptp(between(log.mirror_angle, 0.9, 1.4), axis=0).max() < 0.005
    assert np.abs(between(log.true_angle, 1.55, 2)).max() < 0.005
    assert happenings(run) == ["coasting (jump, x)", "tracking"] * 2


def test_it_goes_on_following_the_reference_while_it_coasts(plan):
    run, log = on_card(plan, 1.5, Fault("lost", 1, 1.02, 1), trajectory=SINE)
    error = log.true_angle[501:3501] - run.read("reference")
    assert np.abs(between(error, 0.7, 0.8)).max() < 0.08  # to stand still would be 0.5


@pytest.mark.parametrize("rise", [1e-6, 0.005])
def test_a_knock_off_the_sensor_is_waited_out(plan, rise):
    run, log = on_card(plan, 1.5, pushed=(np.cumsum([1, rise, 0.2, rise]), [0, 2.3, 2.3, 0]))
    assert run.status == "complete" and "lost (at the rail, x)" in happenings(run)
    assert np.abs(between(log.command, 1.06, 1.2) - log.command[1990]).max() < 0.1
    assert np.abs(between(log.true_angle, 1.32, 1.7)).max() < 0.006 and at_limit(log.command).sum() < 50


def test_a_drift_out_of_reach_is_a_state_and_it_recovers(plan, cli):
    run, log = on_card(plan, 6.5, pushed=([0.5, 3.5, 6.5], [0, 1.6, 0]))
    assert run.status == "complete" and at_limit(between(log.command, 3, 4)).mean() > 0.9
    assert np.abs(between(log.true_angle, 4.6, 6.7)).max() < 0.01
    assert "out of reach (at a limit, x)" in happenings(run) and happenings(run)[-1] == "tracking"
    (result,) = cli("report run.h5 --format json").json
    assert result["share_on_target"] == pytest.approx(1 - at_limit(log.command).sum() / run.samples, abs=0.06)
    assert result["events"][0]["state"] == "asking" and "out of reach" in cli("report run.h5").out
    assert cli("watch run.h5 --format json").json["events"][-1]["state"] == "tracking"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("lost", "keeps giving NaN"),
        ("grounded", "end of its range"),
        ("floating", "not answer"),
        ("reversed", "runs away"),
    ],
)
def test_what_does_not_pass_is_made_safe_and_stops_after_limits_lost(plan, kind, words):
    run, log = on_card(plan, 5, Fault(kind, 1, None, 0), lost=0.5)
    assert run.status == "fault" and words in run.reason and 1.5 <= 0.25 + run.samples / BENCH.rate < 1.6
    assert at_limit(log.command).sum() < 50 and log.command[-1].tolist() == [5, 5]


def test_a_cable_that_is_put_back_in_time_costs_no_run(plan):
    run, log = on_card(plan, 5, Fault("floating", 1, 4, 0), lost=math.inf)
    assert run.status == "complete" and np.abs(between(log.true_angle, 4.4, 5)).max() < 0.005
    assert run.rig.limits.lost == math.inf == parse_rig({"limits": {"lost": math.inf}}, "rig").limits.lost


@pytest.mark.parametrize(("lasts", "is_broken"), [(0.004, False), (0.012, True)])
def test_a_cable_that_drops_out_for_much_of_the_time_is_broken(plan, lasts, is_broken):
    run, _ = on_card(plan, 3, *(Fault("grounded", at, at + lasts, 1) for at in np.arange(0.5, 3, 0.02)), lost=0.5)
    assert ("y sensor's readings are lost for much" in run.reason) == is_broken == (run.status == "fault")


def test_nothing_is_learnt_from_a_knock(plan):
    pushed = upsets.with_push(BENCH, upsets.push(BENCH, 2, [1, 1.001, 1.2, 1.201], [0, 2, 2, 0], direction=0))
    gains = run_on(pushed, plan, SINE, 1.3).run.read("gain")
    assert np.abs(gains[2440] - gains[1999]).max() < 1e-3 < np.abs(gains[1999] - 1).max()


def test_the_way_back_from_a_lost_beam_teaches_no_gain(plan):
    """The beam comes back on the sensor away from a reference that stands still."""
    table = upsets.push(BENCH, 2, [1, 1.001, 1.2, 1.201, 2], [0, 2, 2, 0.5, 0.5], direction=0)
    gains = run_on(upsets.with_push(BENCH, table), plan, None, 1.6).run.read("gain")
    assert np.abs(gains[-1] - gains[1999]).max() < 1e-3


def test_lost_readings_pass_through_ramps_a_check_and_an_open_loop(cli):
    options = {"seed": 1, "faults": [Fault("lost", at, at + 1e-3, 0)._asdict() for at in np.arange(0.01, 2, 0.02)]}
    Path("rig.yaml").write_text(json.dumps(BENCH.rig_settings() | {"options": options}))
    assert cli(f"check --hw {HW} --rig rig.yaml").status == 0
    voltage = cli("gentraj sine --voltage --freq 10 --amp 20 --duration 1").path
    run = pfsm.load_run(cli(f"run --hw {HW} --rig rig.yaml --traj {voltage}").path)
    assert np.sum(run.read("outcome") == BLOCKED) == pytest.approx(100, abs=25)
    assert run.read("voltage") == pytest.approx(pfsm.load_trajectory(voltage).rows(0, 2000))


def drive(job, bench, ticks, first_slot=0, before_tick=lambda tick, loop: None):
    """The tick on a bench, from Python. Returns the rows by name."""
    signals, card, rows = Signals(job.rig), Device(bench), []
    loop = job.make_loop(signals)
    loop.progress["next_slot"] = first_slot
    step = Bound(tick, loop).call
    for count in range(ticks):
        before_tick(count, loop)
        signals.inputs[:] = card.read()
        assert not step(first_slot + count)
        card.write(signals["command"])
        rows.append(signals.row.copy())
    return split_rows(np.array(rows), job.rig)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"controller": "pid", "kp": 0.0, "ki": 0.1, "kd": 0.0}], ids=["mpc", "pid"])
def test_the_operator_opens_and_closes_the_loop_without_a_bump(plan, settings):
    realigned = upsets.with_push(
        BENCH, upsets.push(BENCH, 4, [0, 0.6, 0.7, 3, 3.1, 4], [0.3, 0.3, 2, 2, -0.3, -0.3], 0)
    )
    job = make_job(pfsm.compile_plan(plan.model, **settings), None, None, 4, SET_POINTS)
    rows = drive(
        job, realigned, 7600, 0, lambda tick, loop: send_hold(loop.source.values[0].mailbox, 1000 <= tick < 7000)
    )
    assert not np.ptp(rows["voltage"][1000:7001], axis=0).round(9).any()
    assert np.abs(np.diff(rows["voltage"][900:], axis=0)).max() < 2  # 30 V in all
    assert rows["angle"][7000, 0] < -0.5 and rows["angle"][7000:].max() < 0.03 > np.abs(rows["angle"][7200:]).max()


@pytest.mark.slow
def test_a_year_at_20_khz_changes_nothing(plan):
    year = 20_000 * 3600 * 24 * 366
    rough = BENCH.but(faults=[Fault("grounded", 0.3, 0.4, 0), Fault("floating", 0.6, 0.7, 1)])
    job = make_job(pfsm.compile_plan(plan.model, learn=True), SINE, None, None)
    first, later = (drive(job, rough, 2400, slot) for slot in (0, year))
    assert np.array_equal(first["voltage"], later["voltage"]) and len(set(later["state"])) > 3
    assert np.array_equal(np.rint(later["time"] * 2000), year + np.arange(2400))


class Overdriven:
    """Whatever is written, the beam swings with the reference, but four times as far as the sensor sees."""

    self_paced = True

    def __init__(self, options):
        self.tick = -501  # the ramp to neutral

    def read(self):
        swing = 4 * np.sin(2 * np.pi * 200 * max(self.tick, 0) / 2000 + 0.3) * min(max(self.tick, 0) / 100, 1)
        return np.full(2, 5 + 5 * np.clip(swing, -1, 1))

    def write(self, volts):
        self.tick += 1

    def close(self):
        pass


def test_a_swing_past_both_rails_is_stopped_though_the_reference_is_large(plan):
    sine = pfsm.make_trajectory("sine", freq=200, amp=0.9, duration=1)
    rig = replace(plan.rig, limits=replace(plan.rig.limits, current=10))
    ending = pfsm.run(f"{__name__}:Overdriven", "run.h5", plan=plan, trajectory=sine, rig=rig)
    assert "oscillates" in ending.reason and pfsm.load_run("run.h5").samples < 1000
