"""The QP and the whole tick beside DAQP and OSQP, the simulator beside the clock, and start-up. Linux only.

Every solver is timed once per problem, in the recorded order, so that no branch predictor learns the answer.
"""

import ctypes
import subprocess
import sys
import time
from dataclasses import replace

import daqp
import numba
import numpy as np
import osqp
from scipy import sparse

import pfsm_cli as pfsm
from benchmarks.common import sized
from pfsm_cli.controllers.mpc.solvers import solve_exactly
from pfsm_cli.runs.signals import Signals
from pfsm_cli.runtime.loop.tick import bind_step, make_ports

TICKS, ROUNDS = sized((2000, 7), (50, 1))
SETTINGS = sized([{}, {"adapt": True}, {"horizon": 8}, {"horizon": 16}, {"horizon": 32}], [{}, {"adapt": True}])
SIMULATED = sized(60, 1)  # s
clock_gettime = ctypes.CDLL(None).clock_gettime
clock_gettime.argtypes, clock_gettime.restype = [ctypes.c_int, ctypes.c_void_p], ctypes.c_int


def bound_law(plan):
    """Its state, its ports, and the call that steps it."""
    law, ports = plan.make_law(plan.rig, None), make_ports(Signals(plan.rig), np.zeros((plan.ticks_ahead + 1, 2)))
    return law.state, ports, bind_step(law, ports).call


def record(plan, frequency):
    """The readings of a simulated run, and the QP that each of them led to."""
    trajectory = pfsm.make_trajectory("sine", freq=frequency, duration=TICKS / 2000)
    angles, targets = pfsm.simulate(plan, trajectory).read("angle"), trajectory.rows(0, TICKS + plan.ticks_ahead + 1)
    (law, ports, step), problems = bound_law(plan), []
    known, observed, problem = len(plan.tables["expect"].T), law.observed, law.problem
    to_limited = np.vstack([np.eye(law.moves), plan.matrices["W"][: law.moves]])
    for k, angle in enumerate(angles):
        before = observed.features.whole[:known].copy()
        ports.reading[:], ports.targets[:] = angle, targets[k:][: len(ports.targets)]
        step(0)
        features, bounds = np.r_[before, observed.features.whole[known:]], np.array([problem.low, problem.high])
        free = observed.product[: len(problem.gram)]
        shift = free - to_limited @ free[: law.moves]
        gradient = plan.matrices["m_map"] @ features
        problems.append((observed.product.copy(), bounds, gradient, *(bounds - shift)))
    return angles, targets, [np.array(part[1:]) for part in zip(*problems, strict=True)]


@numba.njit
def time_our_solver(problem, free, bounds):
    """Timed from within compiled code with the system's clock, as DAQP times itself."""
    stamps, seconds, moves = np.zeros((2, 2), np.int64), np.zeros(len(free)), np.zeros((len(free), 2))
    start, end = stamps[0], stamps[1]
    for k in range(len(free)):
        problem.low[:], problem.high[:], given = bounds[k, 0], bounds[k, 1], free[k].copy()
        clock_gettime(1, start.ctypes)
        solve_exactly(problem, given)
        clock_gettime(1, end.ctypes)
        seconds[k], moves[k] = end[0] - start[0] + (end[1] - start[1]) * 1e-9, problem.values[:2]
    return seconds, moves


def time_our_tick(plan, angles, targets):
    (_, ports, step), clock, seconds = bound_law(plan), time.perf_counter, []
    for k, angle in enumerate(angles):
        ports.reading[:], ports.targets[:] = angle, targets[k:][: len(ports.targets)]
        start = clock()
        step(0)
        seconds.append(clock() - start)
    return np.array(seconds[1:])


def time_daqp(hessian, rows, gradients, lows, highs):
    model, results, clock = daqp.Model(), [], time.perf_counter
    model.setup(hessian, gradients[0], rows, highs[0], lows[0])
    model.settings = {"primal_tol": 1e-9}
    for gradient, low, high in zip(gradients, lows, highs, strict=True):
        start = clock()
        model.update(f=gradient, bupper=high, blower=low)
        x, _, _, info = model.solve()
        results.append((clock() - start, info["solve_time"], *x[:2]))
    results = np.array(results)
    return results[:, 0], results[:, 1], results[:, 2:]


def time_osqp(hessian, rows, gradients, lows, highs):
    model, results, clock = osqp.OSQP(), [], time.perf_counter
    limited, scale = sparse.csc_matrix(np.vstack([np.eye(len(hessian)), rows])), 1 / hessian.max()
    tight = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 100_000, "verbose": False}
    model.setup(sparse.csc_matrix(hessian * scale), gradients[0] * scale, limited, lows[0], highs[0], **tight)
    for gradient, low, high in zip(gradients * scale, lows, highs, strict=True):
        start = clock()
        model.update(q=gradient, l=low, u=high)
        x = model.solve(raise_error=True).x
        results.append((clock() - start, *x[:2]))
    results = np.array(results)
    return results[:, 0], results[:, 1:]


def compare(plan, frequency):
    """With --adapt, the peers and our QP get the problems of the plan's own filter, and our tick adapts as well."""
    whole, plan = plan, replace(plan, settings=replace(plan.settings, adapt=False))
    angles, targets, (free, bounds, *problem) = record(plan, frequency)
    hessian = plan.matrices["M"]
    problem = (hessian, plan.matrices["W"][: len(hessian)].copy(), *problem)
    rounds = []
    for _ in range(ROUNDS):
        ours, moves = time_our_solver(plan.make_law(plan.rig, None).state.problem, free, bounds)
        daqp_call, daqp_own, daqp_moves = time_daqp(*problem)
        osqp_call, osqp_moves = time_osqp(*problem)
        rounds.append([ours, daqp_own, time_our_tick(whole, angles, targets), daqp_call, osqp_call])
    # The median over rounds, problem by problem, removes the machine's interruptions from both sides.
    gap = max(np.abs(moves - daqp_moves).max(), np.abs(moves - osqp_moves).max())
    return 1e6 * np.median(rounds, axis=0), gap


def report_solvers(model):
    print("µs as median / p99 / worst; the ratios are of medians, then of p99s")
    for settings in SETTINGS:
        plan = pfsm.compile_plan(model, **settings)
        for name, frequency in (("free", 50), ("saturated", 400)):
            times, gap = compare(plan, frequency)
            figures = np.percentile(times, [50, 99, 100], axis=1).T
            print(f"{settings or 'default'}, {name}: moves agree to {gap:.0e} V")
            labels = "our QP", "DAQP, own figure", "our tick", "DAQP from Python", "OSQP from Python"
            for label, row in zip(labels, figures, strict=True) if not settings else []:
                print(f"    {label:18}" + " / ".join(f"{value:.2f}" for value in row))
            for label, ours, theirs in (("QP / DAQP", 0, 1), ("tick / DAQP", 2, 3), ("tick / OSQP", 2, 4)):
                ratios = figures[ours] / figures[theirs]
                print(f"    {label:18}{ratios[0]:.3f}, {ratios[1]:.3f}")


def report_simulator(model):
    plan = pfsm.compile_plan(model)
    for frequency in (50, 400):
        trajectory, seconds = pfsm.make_trajectory("sine", freq=frequency, duration=SIMULATED), []
        for _ in range(5):
            start = time.perf_counter()
            pfsm.simulate(plan, trajectory)
            seconds.append(time.perf_counter() - start)
        print(f"simulated loop, {frequency} Hz sine: {SIMULATED / np.median(seconds):.0f} times real time")


def report_start_up():
    command = [sys.executable, "-X", "importtime", "-m", "pfsm_cli", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = [name for name in ("numba", "scipy", "numpy", "h5py") if f" {name}\n" in imports]
    print(f"pfsm --help loads, of numba, scipy, numpy and h5py: {', '.join(loaded) or 'none'}")


if __name__ == "__main__":
    s330 = pfsm.load_model("s330")
    report_solvers(s330)
    report_simulator(s330)
    report_start_up()
