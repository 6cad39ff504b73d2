"""Delay, missed deadlines and memory of a steered run: `python -m benchmarks.live_timing [delay|misses|memory]`.

The card is a hard bench as a plug-in: this shows pfsm's own work and the machine's timing, and nothing of a real card.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

import pfsm_cli as pfsm
from benchmarks.common import sized
from benchmarks.realtime import empty_loop_misses
from testbed.hard_bench import Bench, read_log
from testbed.hard_bench.harness import rig_of, true_model

HW = "testbed.hard_bench:open_bench"
BENCH = Bench(1)
LINES_PER_SECOND = 10_000
LINES = [f"{0.3 * np.sin(phase):.6f} {0.3 * np.cos(phase):.6f}\n".encode() for phase in np.linspace(0, 2 * np.pi, 2000)]
MOVES, ROUNDS, ROUND_TIME = sized((40, 4, 5.0), (2, 1, 1.5))
LONG = sized(3600, 3)  # s, of the run whose memory is watched


def save_plan(**options):
    rig = rig_of(BENCH, limits={"missed": 1, "hung": 30}, options={"seed": BENCH.seed, "self_paced": False} | options)
    pfsm.save_plan(pfsm.compile_plan(true_model(BENCH, 20), rig=rig), "plan.h5", force=True)
    return rig


@contextlib.contextmanager
def piped_run():
    """A watched `run --follow -`, once it is running; and a list that holds the watcher's latest line."""
    Path("run.h5").unlink(missing_ok=True)
    line = f"run --hw {HW} --plan plan.h5 --follow - --watch --format json -o run.h5"
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    latest = []

    def listen():
        for text in process.stderr:
            if text.startswith(b"{"):
                latest[:] = [json.loads(text)]

    with subprocess.Popen([sys.executable, "-m", "pfsm_cli", *line.split()], bufsize=0, **streams) as process:
        threading.Thread(target=listen, daemon=True).start()
        while not latest:
            assert process.poll() is None
            time.sleep(0.1)
        yield process, latest
        process.stdin.close()
        assert process.wait() == 0


def sending_times(send):
    """When each of some set-points was sent."""
    random, times = np.random.default_rng(0), []
    for move in range(MOVES):
        time.sleep(random.uniform(0.12, 0.13))
        times.append(time.time())
        send(0.25 * (-1) ** move)
    time.sleep(0.1)
    return times


def print_delays(name, times):
    """To the first write that is further from those before it than the feedback's noise could take it."""
    log, ticks = read_log("card.log"), []
    for sent in times:
        first = np.searchsorted(log.clock, sent)
        before = log.command[first - 40 : first, 0]
        changed = np.abs(log.command[first:, 0] - before.mean()) > 5 * before.std()
        ticks.append((log.clock[first + np.argmax(changed)] - sent) * BENCH.rate)
    os.remove("card.log")
    print(f"{name} to the first changed voltage, in ticks: median {np.median(ticks):.2f}, worst {max(ticks):.2f}")


def delay():
    save_plan(log="card.log")
    with pfsm.connect(HW, "plan.h5", "run.h5", force=True) as mirror:
        times = sending_times(lambda x: mirror.move_to(x, 0))
    print_delays("move_to", times)
    with piped_run() as (process, _):
        times = sending_times(lambda x: process.stdin.write(f"{x} 0\n".encode()))
    print_delays("a line on stdin", times)


def missed_under_lines():
    """The share of ticks missed while the lines come, each in a write of its own."""
    with piped_run() as (process, latest):
        first, started, sent = latest[0], time.perf_counter(), 0
        while (elapsed := time.perf_counter() - started) < ROUND_TIME:
            while sent < elapsed * LINES_PER_SECOND:
                process.stdin.write(LINES[sent % len(LINES)])
                sent += 1
            time.sleep(1 / LINES_PER_SECOND)
        last = latest[0]
    return (last["missed"] - first["missed"]) / ((last["time_s"] - first["time_s"]) * BENCH.rate)


def misses():
    rig = save_plan()
    rounds = 100 * np.array([(missed_under_lines(), empty_loop_misses(rig, ROUND_TIME)) for _ in range(ROUNDS)])
    for name, shares in zip(("with lines and a watcher", "an empty loop"), rounds.T, strict=True):
        print(f"missed, {name}: {shares.mean():.2f} % (rounds: {shares.round(2)})")


def memory():
    """The bench keeps its own time, and the lines come as fast as they are read, until both have made LONG."""
    save_plan(self_paced=True)
    block, sent, early = b"".join(LINES), 0, None
    with piped_run() as (process, latest):
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        while min(seconds := (latest[0]["time_s"], sent / LINES_PER_SECOND)) < LONG:
            process.stdin.write(block)
            sent += len(LINES)
            if not early and max(seconds) >= LONG / 10:
                early = seconds, [each.memory_info().rss for each in family]
        late = seconds, [each.memory_info().rss for each in family]
    for (ticks, lines), sizes in (early, late):
        each = np.round(np.array(sizes) / 1e6)
        print(f"after {ticks:.0f} s of ticks and {lines:.0f} s of lines: {sum(sizes) / 1e6:.0f} MB; by process {each}")
    print(f"ratio {sum(late[1]) / sum(early[1]):.3f}")


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in sys.argv[1:] or ("delay", "misses", "memory"):
            {"delay": delay, "misses": misses, "memory": memory}[part]()
