"""The exported tick beside DAQP and OSQP's generated solver, C against C. Linux only.

    pip download --no-deps --no-binary daqp daqp && tar xzf daqp-*.tar.gz
    python -m benchmarks.c_export.speed daqp-*/csrc

PFSM_DAQP may name that folder instead.
The peers solve the QP that each recorded tick met, warm-started from the tick before.
"""

import ctypes
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import osqp
from scipy import sparse

import pfsm_cli as pfsm
from benchmarks.c_export.sequences import demo_plan, references, sequence_of
from benchmarks.common import Unavailable, sized

HERE = Path(__file__).parent
ROUNDS = sized(15, 1)
BUILDS = sized([["-O3", "-march=native"], ["-O3"], ["-O2"]], [["-O2"]])
PEERS_FLAGS = ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]  # DAQP's own choice
OSQP_TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)  # it gets the loosest that agrees
AGREEMENT = 0.01  # piezo V on the first move; under half a step of a 12-bit converter


def peers_problem(plan):
    """The Hessian, scaled to one, and the rows that give the limited angles."""
    hessian = plan.matrices["M"]
    return hessian / hessian.max(), plan.matrices["W"][: len(hessian)].copy()


def build(plan, daqp, folder, flags):
    pfsm.export_c(plan, folder)
    hessian, rows = peers_problem(plan)
    limited, solver = sparse.csc_matrix(np.vstack([np.eye(len(hessian)), rows])), osqp.OSQP()
    bound = np.ones(limited.shape[0])
    solver.setup(sparse.csc_matrix(hessian), np.zeros(len(hessian)), limited, -bound, bound, verbose=False)
    solver.codegen(str(folder / "osqp"), extension_name=None)
    includes = [folder, daqp / "include", folder / "osqp", folder / "osqp/inc/public", folder / "osqp/inc/private"]
    peers = [*(daqp / "src").glob("*.c"), *(folder / "osqp/src").glob("*.c"), folder / "osqp/workspace.c"]
    common = ["cc", "-fPIC", "-fno-semantic-interposition", *(f"-I{path}" for path in includes), *flags]
    subprocess.run([*common, "-c", "pfsm.c"], cwd=folder, check=True)
    linking = ["-shared", "-Wl,-Bsymbolic", HERE / "timing.c", "pfsm.o", *peers, "-lm", "-o", "timing.so"]
    subprocess.run([*common, *PEERS_FLAGS, *linking], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "timing.so"))


def compare(plan, library, sequence):
    """ns for each solver and tick, the share of ticks at a limit, and how far the peers' first moves are from ours."""
    hessian, rows = peers_problem(plan)
    ticks, moves, first = len(sequence.inputs), len(hessian), plan.rig.actuators
    ours, updating, daqp, osqp_times = times = np.zeros((4, ticks))
    problems, answers = np.zeros((ticks, 4, moves + len(rows))), np.zeros((ticks, moves))

    def time_ours():
        library.time_ours(ticks, *(array.ctypes for array in (sequence.inputs, sequence.reference, ours, problems)))

    time_ours()
    free, low, high, solved = problems.transpose(1, 0, 2).copy()
    shift = free - free[:, :moves] @ np.vstack([np.eye(moves), rows]).T
    vectors = [-free[:, :moves] @ hessian, low - shift, high - shift]

    def gap():
        return np.abs(answers - solved[:, :moves])[:, :first].max()

    def time_daqp():
        library.time_daqp(ticks, moves, *(a.ctypes for a in (hessian, rows, *vectors, updating, daqp, answers)))
        return gap()

    def time_osqp(tolerance):
        library.time_osqp(
            ticks, moves, ctypes.c_double(tolerance), *(a.ctypes for a in (*vectors, osqp_times, answers))
        )
        return gap()

    tolerance = next((each for each in OSQP_TOLERANCES if time_osqp(each) < AGREEMENT), OSQP_TOLERANCES[-1])
    rounds = []
    for _ in range(ROUNDS):
        time_ours()
        gaps = time_daqp(), time_osqp(tolerance)
        rounds.append(times.copy())
    # The median over rounds, tick by tick, removes the machine's interruptions from all sides.
    return np.median(rounds, axis=0), (solved != free).any(axis=1).mean(), gaps


def report(plan, library):
    for name in ("free", "saturated"):
        trajectory = references(plan.rig)[name]
        times, limited, gaps = compare(plan, library, sequence_of(pfsm.simulate(plan, trajectory), trajectory))
        ours, updating, daqp, osqp_times = times
        print(f"  {name}, {limited:.0%} of ticks at a limit; first moves agree to {gaps[0]:.0e} and {gaps[1]:.0e} V")
        own = np.percentile(ours, [50, 99])
        print(f"    {'our whole tick':24}{own[0]:7.0f} /{own[1]:7.0f}")
        for label, peer in (
            ("DAQP, solve alone", daqp),
            ("DAQP, update and solve", updating + daqp),
            ("OSQP", osqp_times),
        ):
            theirs = np.percentile(peer, [50, 99])
            print(f"    {label:24}{theirs[0]:7.0f} /{theirs[1]:7.0f}    ours over it: {(own / theirs).round(3)}")


def main(daqp):
    plan = demo_plan()
    print("ns as median / p99")
    for flags in BUILDS:
        with tempfile.TemporaryDirectory() as folder:
            print(*flags)
            report(plan, build(plan, daqp, Path(folder), flags))


if __name__ == "__main__":
    sources = sys.argv[1] if sys.argv[1:] else os.environ.get("PFSM_DAQP")
    if not sources:
        raise Unavailable("DAQP's C sources are not named; see the top of benchmarks/c_export/speed.py.")
    main(Path(sources).resolve())
