"""What the law is shown of a live reference: the prediction of an analogue input, and shaped set-points."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import pfsm_cli as pfsm
from pfsm_cli.control.following.shaping import smoothing_window
from pfsm_cli.rig import Limits
from pfsm_cli.runs.signals import Signals
from pfsm_cli.runtime.job import ANALOG, SET_POINTS, make_job
from pfsm_cli.runtime.references.mailbox import send_set_point
from testbed.hard_bench import Bench
from testbed.hard_bench.harness import rig_of, run_on, true_model

TICKS = range(4000)
TIME = np.array(TICKS) / 2000
STEP = 2 / 4096  # mrad, of the converter
NOISE = 0.002 * np.random.default_rng(0).standard_normal(len(TIME))
SCORED = np.arange(2000, len(TIME) - 2)


def previews(plan, follow, feed, slots, rig=None):
    """The first rows of x's preview at each slot. `feed(source, slot, inputs)` comes before each."""
    job = make_job(plan, None, rig, None, follow, simulated=True)
    signals = Signals(job.rig)
    loop = job.make_loop(signals)
    seen = np.full((max(slots) + 1, 9), np.nan)
    for slot in slots:
        feed(loop.source.values[0], slot, signals.inputs)
        loop.source.call(slot)
        seen[slot] = loop.ports.targets[:9, 0]
    return seen


def predictions(plan, angles, slots=TICKS):
    volts = 5 + 5 * STEP * np.round(angles / STEP)
    return previews(plan, ANALOG, lambda _, slot, inputs: inputs.put(2, volts[slot]), slots)


def shaped(plan, set_points, ticks, rig=None, lone=False):
    def feed(source, slot, _):
        if slot in set_points:
            send_set_point(source.mailbox, np.array([set_points[slot], 0]), lone)

    return previews(plan, SET_POINTS, feed, range(ticks), rig)


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def sine(frequency, amplitude=0.5):
    return amplitude * np.sin(2 * np.pi * frequency * TIME)


def square(frequency):
    return 0.25 * signal.square(2 * np.pi * frequency * TIME + 0.1)


@pytest.mark.parametrize("frequency", [2, 10.3, 49.7, 180.1])
@pytest.mark.parametrize("missed", [0, 0.03])
def test_a_sine_is_predicted_to_a_converters_step(plan, frequency, missed):
    slots = np.flatnonzero(np.r_[np.random.default_rng(1).random(len(TIME) - 1) >= missed, True]).tolist()
    wave = sine(frequency)
    assert rms(predictions(plan, wave, slots)[SCORED, 2] - wave[SCORED + 2]) < STEP


def test_filtered_noise_is_predicted_as_well_as_by_a_long_filter_fitted_in_hindsight(plan):
    wave = 400 * signal.sosfilt(signal.butter(4, 50, fs=2000, output="sos"), NOISE)
    seen = predictions(plan, wave)
    past = np.column_stack([seen[SCORED - lag, 0] for lag in range(48)])
    best = past @ np.linalg.lstsq(past, wave[SCORED + 2])[0]
    assert rms(seen[SCORED, 2] - wave[SCORED + 2]) < 1.15 * rms(best - wave[SCORED + 2])


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    "wave",
    [
        np.full(len(TIME), 0.25),
        square(5),
        square(47),
        square(130),
        signal.lfilter([0.4], [1, -0.6], square(10)),
        signal.lfilter(np.ones(4) / 4, 1, square(47)),
        np.where(TIME < 0.9, sine(30, 0.25), square(10)),
    ],
    ids=["still", "5 Hz", "47 Hz", "130 Hz", "rounded edges", "sloping edges", "after a sine"],
)
def test_noise_and_steps_are_not_extrapolated(plan, wave, noise):
    seen = predictions(plan, wave + noise * NOISE)[SCORED]
    assert rms(seen[:, 2] - wave[SCORED + 2]) <= 1.001 * rms(seen[:, 0] - wave[SCORED + 2])
    beyond = np.abs(seen).max(axis=0) - np.abs(seen[:, 0]).max()
    assert beyond[:3].max() <= 0.005 * noise + STEP
    assert beyond.max() <= 0.05 * noise + STEP  # for a while, the model of the sine takes noise for a slope


def test_a_step_on_a_sine_shifts_the_prediction_and_does_not_spoil_it(plan):
    wave = sine(30, 0.2) + 0.4 * (TIME >= 1.5)
    seen = predictions(plan, wave)
    assert np.ptp(seen[3000]) == 0 and np.abs(seen[3020:-2, 2] - wave[3022:]).max() < 2 * STEP


def test_a_wild_input_leaves_the_preview_within_the_limits(plan):
    wave = np.where(TIME < 0.5, np.random.default_rng(2).choice([np.nan, np.inf, 1e20, -3, 0.5], len(TIME)), sine(20))
    seen = predictions(plan, wave)
    assert np.abs(seen).max() <= 0.97 and np.abs(seen[-100:-2, 2] - wave[-98:]).max() < 0.07


def test_a_lone_set_point_is_a_fast_smooth_move_that_the_law_sees_coming(plan):
    seen = shaped(plan, {300: 0.5}, 320)
    move = seen[300:309, 0]
    assert not seen[:300].any() and seen[300] == pytest.approx(move)
    assert move[0] == 0 and (np.diff(move[:8]) > 0).all() and np.diff(move).max() < 0.13
    assert (seen[307:] == 0.5).all()


def test_a_move_lasts_two_periods_of_a_low_resonance():
    bench = Bench(1, resonance=150, damping=0.02)
    window = smoothing_window(true_model(bench), rig_of(bench))
    assert abs(signal.freqz(window, worN=[150], fs=2000)[1][0]) < 0.03 and len(window) < 30


def test_a_move_keeps_within_the_slew_limit(plan):
    rig = replace(plan.rig, limits=Limits(slew=1000))  # half a volt a tick
    move = shaped(plan, {0: 0.5}, 400, rig)[:, 0]
    volts_per_tick = np.diff(move).max() / plan.model.static_gain()[0, 0]
    assert 0.2 < volts_per_tick < 0.5 and move[-1] == 0.5


def test_a_steady_stream_is_joined_up_and_held_when_it_stops(plan):
    frames = np.arange(100)
    arrivals = 20 * frames + np.random.default_rng(3).integers(0, 2, len(frames))
    reference = shaped(plan, dict(zip(arrivals.tolist(), 0.005 * frames, strict=True)), 2100)[:, 0]
    speed = np.diff(reference[200:1950]) / (0.005 / 20)
    assert 0.8 < speed.min() <= speed.max() < 1.2  # stairs would give 0 and 5
    assert reference.max() == reference[2020] == reference[-1] == 0.005 * 99


@pytest.mark.parametrize(("gap", "lone"), [(40, True), (400, False)])
def test_regular_moves_that_are_no_stream_stay_fast(plan, gap, lone):
    reference = shaped(plan, {gap * point: 0.1 * point for point in range(6)}, 6 * gap, lone=lone)[:, 0]
    assert reference[7::gap] == pytest.approx(0.1 * np.arange(6))


def test_a_card_follows_its_analogue_inputs_as_if_it_knew_them():
    angles = np.column_stack([sine(50), sine(20, 0.3)])
    np.save("inputs.npy", angles)
    bench = Bench(1, references=angles)
    plan = pfsm.compile_plan(true_model(bench, amplitude=20))
    rig = rig_of(bench, options={"seed": 1, "references": "inputs.npy"})
    ending = pfsm.run("testbed.hard_bench:open_bench", "run.h5", plan=plan, rig=rig, duration=1.4, follow="analog")
    run = pfsm.load_run(ending.path)
    ramp = 501  # ticks
    assert np.abs(run.read("reference") - angles[ramp : ramp + 2800]).max() <= STEP
    known = run_on(bench, plan, pfsm.Trajectory("known", angles[ramp:], 2800, 2000, "mrad"))
    assert ending.status == "complete" and pfsm.score(run, 1).rmse < 1.2 * known.rmse(1)
