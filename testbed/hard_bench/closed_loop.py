"""pfsm's own tick against a bench, in compiled code. This is all that the benches know of pfsm's runtime."""

import hashlib
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np

from pfsm_cli.jit import entry_point, kernel
from pfsm_cli.pinned import call
from pfsm_cli.runs.events import find_changes
from pfsm_cli.runs.rows import row_width, split_rows
from pfsm_cli.runtime.guards.checks import explain, fault_at_end
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.loop.tick import bind_tick
from pfsm_cli.runtime.references.mailbox import send_set_point
from testbed.hard_bench import physics
from testbed.hard_bench.assembly import assemble, noise_source


@kernel
def _ticks(tick, inputs, command, plant, count):
    for _ in range(count):
        physics.read(plant, inputs)
        fault = call(tick, plant.ticks[0])
        if fault != SAFE:
            return fault
        physics.write(plant, command)
    return SAFE


# The cached loop has the bench's equations in it, and numba would not notice a change to them.
_ticks.py_func.__name__ += hashlib.sha256(Path(physics.__file__).read_bytes()).hexdigest()[:8]


def close_loop(bench, job, set_points=None):
    """The run that pfsm records, from neutral and with no ramps, and the bench's own log of it.

    `set_points` maps a tick to the set-point that is sent just before it, for a job that follows those.
    """
    set_points = set_points or {}
    plant, random = assemble(bench), noise_source(bench)
    loop = job.make_loop(np.zeros((physics.BLOCK, row_width(job.rig))))
    tick = bind_tick(loop, job.make_law())
    if (len(loop.inputs), len(loop.command)) != (plant.noise.shape[1], bench.actuators):
        raise ValueError("the rig's inputs and outputs are not the bench's")
    wired = (tick.handle, loop.inputs, loop.command, plant)
    advance = entry_point(_ticks, *wired, 0)
    rows, logs, fault = [], [], SAFE
    for done in range(0, job.ticks, physics.BLOCK):
        random.standard_normal(out=plant.noise)
        end = min(done + physics.BLOCK, job.ticks)
        for start, stop in itertools.pairwise(sorted({done, end, *(at for at in set_points if done < at < end)})):
            if start in set_points:
                send_set_point(loop.source.mailbox, set_points[start])
            if (fault := advance(*wired, stop - start)) != SAFE:
                break
        count = loop.progress["rows"][0] - done
        if fault != SAFE:  # nothing was written on that tick
            plant.log.command[plant.ticks[0] - done] = loop.command
        rows.append(loop.ring[:count].copy())
        logs.append([signal[:count].copy() for signal in plant.log])
        if fault != SAFE:
            break
    log = physics.Log(*(np.concatenate(blocks) for blocks in zip(*logs, strict=True)))
    header = job.header(True, device="hard bench", seed=bench.seed)
    columns = split_rows(np.concatenate(rows), job.rig) | {"true_angle": log.true_angle}
    run = replace(header, data={name: columns[name] for name in header.data})
    run = replace(run, changes=find_changes(columns))
    if (fault := fault or fault_at_end(loop.guards, job.rig)) != SAFE:
        return replace(run, status="fault", reason=explain(loop.guards, fault, job.rig)), log
    return replace(run, status="complete"), log
