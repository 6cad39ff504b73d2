"""Time and peak memory of whole commands at their usual size and at ten times that; and a study on more workers."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import sized

ROWS = sized((100_000, 1_000_000), (100, 100))
ORDERS = sized((20, 200), (4, 4))
CHIRPS, RUNS = sized((60, 600), (1, 1)), sized((360, 3600), (1, 1))  # s


def measured(line):
    """Seconds and peak MB of one command, start-up included."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", "pfsm_cli", *line.split(), "--force"], **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, line
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def compare(name, line, usual, larger):
    sizes = sized([usual, usual, larger], [usual])  # the first fills the caches
    found = {size: measured(line.format(size)) for size in sizes}
    (short, small), (long, large) = found[sizes[0]], found[sizes[-1]]
    print(f"{name:44} time x{long / short:4.1f} ({short:.1f} s), memory x{large / small:.2f} ({small:.0f} MB)")


def stages():
    random = np.random.default_rng(0)
    for rows in ROWS:
        np.savetxt(f"{rows}.csv", np.c_[np.arange(rows) / 2000, random.random((rows, 2))], "%.6f", ",", header="t,u,y")
    for order in ORDERS:
        poles = np.geomspace(1e3, 1e4, order)
        matrices = {"a": np.diag(-poles), "b": np.resize(np.eye(2), (order, 2)) * poles[:, None] / order * 0.05}
        matrices["c"] = np.resize(np.eye(2), (order, 2)).T
        Path(f"{order}.yaml").write_text(f"state_space: { {key: value.tolist() for key, value in matrices.items()} }")
    measured("compile s330 --traj paper-sine -o plan.h5")
    compare("gentraj, 1 and 10 minutes", "gentraj chirp --duration {0} -o chirp{0}.h5", *CHIRPS)
    compare("compile --traj, the same", "compile s330 --traj chirp{}.h5 -o out.h5", *CHIRPS)
    compare("compile, horizon 6 and 60", "compile s330 --horizon {} -o out.h5", 6, 60)
    compare("compile, order 20 and 200", "compile {}.yaml -o out.h5", *ORDERS)
    compare("reduce, the same", "reduce {}.yaml -o out.h5", *ORDERS)
    compare("show, 100,000 and 1,000,000 rows of CSV", "show {}.csv", *ROWS)
    compare("run, 6 and 60 minutes", "run --hw sim --plan plan.h5 --duration {0} -o run{0}.h5", *RUNS)
    compare("report --html, the same", "report run{}.h5 --html out.html", *RUNS)


def study():
    Path("one.yaml").write_text("{models: [s330], controllers: [mpc], trajectories: [paper-sine]}")
    tolerance, paper = sized(("tolerance", "paper"), ("one.yaml", "one.yaml"))
    seconds = {
        jobs: min(measured(f"sweep {tolerance} --jobs {jobs} -o {jobs}.csv")[0] for _ in range(sized(2, 1)))
        for jobs in (1, 2)
    }
    same = Path("1.csv").read_text() == Path("2.csv").read_text()
    print(f"1,000 cases: {seconds[1] / seconds[2]:.2f} times as fast on two workers; same numbers: {same}")
    times = [measured(f"sweep {paper} -o out.h5")[0] for _ in range(sized(2, 1))]
    print(f"the paper's study, with warm caches: {times[-1]:.0f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in (stages, study):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
