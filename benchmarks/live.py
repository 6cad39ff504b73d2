"""How well live references are followed on the hard benches: `python -m benchmarks.live [FIRST_SEED COUNT]`."""

import logging
import sys

import numpy as np
from scipy import signal

import pfsm_cli as pfsm
from benchmarks.common import sized
from pfsm_cli.runtime.job import ANALOG, SET_POINTS, make_job
from testbed.hard_bench import Bench
from testbed.hard_bench.closed_loop import close_loop
from testbed.hard_bench.harness import Trial, commissioned, rig_of, run_on

RATE, SETTLING, DURATION = 2000, 1.0, 2.0  # Hz, s, s
TIME = np.arange(round(DURATION * RATE) + 200) / RATE  # with some over, for the preview
INPUT_NOISE = 0.002  # mrad rms
MOVES = np.array([(0.5, 0), (0, 0), (0, -0.5), (0, 0), (0.354, 0.354), (0, 0)])  # mrad; each is 0.5 from the last
MOVE_TICKS = 300
FRAME_TICKS = 20  # of a 100 Hz camera


def sine(frequency):
    return 0.8 * np.sin(2 * np.pi * frequency * TIME[:, None] + [0, 1])


def square(frequency):
    return 0.25 * signal.square(2 * np.pi * frequency * TIME[:, None] + [0.1, 1])


def filtered_noise(order, seed):
    """0.2 mrad rms, through a Butterworth filter at 50 Hz."""
    white = np.random.default_rng(seed).standard_normal((RATE + len(TIME), 2))
    noise = signal.sosfilt(signal.butter(order, 50, fs=RATE, output="sos"), white, axis=0)[RATE:]
    return 0.2 * noise / noise.std()


def as_trajectory(table):
    return pfsm.Trajectory("table", table, round(DURATION * RATE), RATE, "mrad")


def followed(bench, plan, table, noise=0.0):
    wired = bench.but(references=table, reference_noise=noise)
    return Trial(*close_loop(wired, make_job(plan, None, rig_of(wired), DURATION, ANALOG)))


def against_preview(bench, plan, table):
    return followed(bench, plan, table).rmse(SETTLING) / run_on(bench, plan, as_trajectory(table)).rmse(SETTLING)


def against_holding(bench, plan, holding_plan, table, noise):
    """Both get the same readings of the input. The true angle is scored against the input without its noise."""
    live = followed(bench, plan, table, noise)
    held = run_on(bench, holding_plan, as_trajectory(live.reference))
    if live.status != "complete":
        return np.inf
    first = round(SETTLING * RATE)
    ours, theirs = ((trial.true_angle - table[: trial.run.samples])[first:] for trial in (live, held))
    return np.linalg.norm(ours) / np.linalg.norm(theirs)


def hindsight_bound(table, ahead):
    """µrad rms left by a 64-tap predictor of the 12-bit input that is fitted on the very samples scored."""
    readings = np.round(table[:, 0] * 2048) / 2048
    ticks = np.arange(RATE, 2 * RATE)
    past = np.column_stack([readings[ticks - lag] for lag in range(64)])
    return 1e3 * np.std(past @ np.linalg.lstsq(past, table[ticks + ahead, 0])[0] - table[ticks + ahead, 0])


def steered(bench, plan, set_points, ticks):
    return Trial(*close_loop(bench, make_job(plan, None, None, ticks / RATE, SET_POINTS), set_points))


def moves(bench, plan):
    """The medians of the ms until the true angle stays within 1 % of a move, and of the overshoot in %."""
    starts = MOVE_TICKS * np.arange(1, len(MOVES) + 1)
    trial = steered(bench, plan, dict(zip(starts.tolist(), MOVES, strict=True)), starts[-1] + MOVE_TICKS)
    if trial.status != "complete":
        return np.inf, np.inf
    figures = []
    for start, goal, move in zip(starts, MOVES, np.diff(MOVES, axis=0, prepend=0), strict=True):
        error = (trial.true_angle[start : start + MOVE_TICKS] - goal) / np.linalg.norm(move)
        last_outside = np.flatnonzero(np.linalg.norm(error, axis=1) > 0.01)[-1]
        figures.append((1e3 * (last_outside + 1) / RATE, 100 * (error @ move).max() / np.linalg.norm(move)))
    return np.median(figures, axis=0)


def stream_roughness(bench, plan):
    """The rms acceleration on a 5 Hz sine that comes at 100 Hz, over that when the same points are played as stairs."""
    table, ticks = sine(5) * np.minimum(TIME, 1)[:, None], round(DURATION * RATE)
    smooth = steered(bench, plan, {tick: table[tick] for tick in range(0, ticks, FRAME_TICKS)}, ticks)
    stairs = run_on(bench, plan, as_trajectory(np.repeat(table[::FRAME_TICKS], FRAME_TICKS, axis=0)))
    ours, theirs = (np.diff(trial.true_angle[RATE:], 2, axis=0).std() for trial in (smooth, stairs))
    return ours / theirs


def trial(seed):
    bench = Bench(seed)
    model = commissioned(bench)
    plan = pfsm.compile_plan(model)
    same_tuning = {key: getattr(plan.settings, key) for key in ("horizon", "tail", "rho")}
    holding_plan = pfsm.compile_plan(model, preview=False, **same_tuning)
    smooth = {f"sine, {hz} Hz": sine(hz) for hz in (2, 10.3, 25.1, 49.7)}
    smooth |= {f"noise, order {order}": filtered_noise(order, seed) for order in (8, 4, 2)}
    rough = {f"square, {hz} Hz": square(hz) for hz in (5, 23)}
    noisy = {"still": 0 * sine(1) + 0.2, **smooth, **rough}

    row = {f"over preview: {name}": against_preview(bench, plan, table) for name, table in smooth.items()}
    for name, table in rough.items():
        row[f"over holding: {name}"] = against_holding(bench, plan, holding_plan, table, 0)
    for name, table in noisy.items():
        row[f"over holding, noisy input: {name}"] = against_holding(bench, plan, holding_plan, table, INPUT_NOISE)
    row["move: ms to 1 %"], row["move: overshoot, %"] = moves(bench, plan)
    row["stream: acceleration over stairs'"] = stream_roughness(bench, plan)
    for order in (4, 2):
        table = smooth[f"noise, order {order}"]
        row[f"noise, order {order}: µrad, followed"] = 1e3 * followed(bench, plan, table).residual(SETTLING)
        row[f"noise, order {order}: µrad, known"] = 1e3 * run_on(bench, plan, as_trajectory(table)).residual(SETTLING)
        for ahead in (1, 2):
            row[f"noise, order {order}: µrad, best prediction {ahead} ahead"] = hindsight_bound(table, ahead)
    return row


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    first, count = map(int, sys.argv[1:] or (5000, sized(40, 1)))
    rows = [trial(seed) for seed in range(first, first + count)]
    print(f"{'':<52} median   90th %    worst")
    for name in rows[0]:
        values = [row[name] for row in rows]
        print(f"{name:<52}{np.median(values):7.3f}{np.percentile(values, 90, method='higher'):9.3f}{max(values):9.3f}")
