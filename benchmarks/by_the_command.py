"""Whether the harness tells what a user gets: a few wide hard benches through `pfsm` and a plug-in. All simulated.

python -m benchmarks.by_the_command [FIRST_SEED [BENCHES]]

The command's figures are taken from the plug-in's own log. The two routes meet other noise, so their models differ.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

import pfsm_cli as pfsm
from benchmarks.common import SETTLING, each_seed, sine, sized
from testbed import routes
from testbed.commissioning import PLUGIN
from testbed.hard_bench import read_log, synthetic_jitter
from testbed.hard_bench.harness import beam_errors, beam_rmse, run_on
from testbed.warnings import caught_warnings

FLAGS = {routes.AUTO: ["--rate", "auto"], routes.PAPERS: []}
SHAKEN = 2.0  # s


def command(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    line = [sys.executable, "-m", "pfsm_cli", *map(str, arguments)]
    return subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True, text=True).stdout


def write_rig(folder, bench, **options):
    """It states no rate."""
    options = {"seed": bench.seed, "wide": True, "fastest": bench.fastest, **options}
    (folder / "rig.yaml").write_text(yaml.safe_dump({"options": options}))


def logged_run(folder, bench, name, *arguments, **options):
    """The beam and the reference in the rows of the run, between ramp-in and parking."""
    write_rig(folder, bench, log=f"{name}.log", **options)
    command(folder, "run", "--hw", PLUGIN, "--plan", "plan.h5", "--rig", "rig.yaml", "-o", f"{name}.h5", *arguments)
    run, log = pfsm.load_run(folder / f"{name}.h5"), read_log(folder / f"{name}.log")
    ramp = (len(log.beam) - run.samples + 1) // 2
    assert np.allclose(10 * log.command[ramp : ramp + run.samples], run.read("voltage"))
    return log.beam[ramp : ramp + run.samples], run.read("reference"), round(SETTLING * run.rig.rate)


def on_route(folder, seed, route):
    unknown, jitter = routes.bench_of(seed, route), synthetic_jitter(seed, SHAKEN + 1)
    np.save(folder / "jitter.npy", jitter)
    write_rig(folder, unknown)
    command(folder, "commission", "--hw", PLUGIN, "--rig", "rig.yaml", "-o", "model.h5", *FLAGS[route])
    command(folder, "compile", "model.h5", "--rig", "rig.yaml", "-o", "plan.h5")
    command(folder, "gentraj", "sine", "--freq", 200, "--duration", 1.5, "-o", "sine.h5")
    tracked = beam_rmse(*logged_run(folder, unknown, "tracking", "--traj", "sine.h5"))
    (reported,) = json.loads(command(folder, "report", "tracking.h5", "--skip", SETTLING, "--format", "json"))
    held = beam_errors(*logged_run(folder, unknown, "holding", "--duration", SHAKEN, jitter="jitter.npy"))

    bench, model = routes.commissioned(seed, route)
    plan, shaken = pfsm.compile_plan(model), unknown.but(jitter=jitter).at_rate(bench.rate)
    left = run_on(shaken, plan, None, SHAKEN).beam_residual(SETTLING)
    return (
        f"{route}: {pfsm.load_model(folder / 'model.h5').rate:g} Hz ({bench.rate:g}); RMSE at 200 Hz {tracked:.4f} "
        f"({run_on(bench, plan, sine(200)).beam_rmse(SETTLING):.4f}), reported as {reported['beam_rmse']:.4f}; jitter "
        f"left {1e3 * np.sqrt(np.mean(held**2)):.1f} µrad ({1e3 * left:.1f})"
    )


def trial(seed):
    lines = []
    for route in sized(FLAGS, [routes.PAPERS]):
        with caught_warnings(), tempfile.TemporaryDirectory() as folder:
            lines.append(f"seed {seed}, {on_route(Path(folder), seed, route)}")
    return lines


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(40_000, 3)[len(sys.argv) - 1 :]]
    print("Of the beam, through the command; in brackets, through the harness.")
    for lines in each_seed(trial, first, count)[1]:
        print(*lines, sep="\n")
