"""pfsm's own tick against a bench, in compiled code. This is all that the benches know of pfsm's runtime."""

import itertools
from dataclasses import replace

import numpy as np

from pfsm_cli.bound import Bound, call
from pfsm_cli.jit import kernel_part
from pfsm_cli.runs.events import find_changes
from pfsm_cli.runs.signals import split_rows
from pfsm_cli.runtime.guards.faults import SAFE
from pfsm_cli.runtime.loop.record import bind_record
from pfsm_cli.runtime.loop.tick import tick
from pfsm_cli.runtime.recording.ring import local_ring
from pfsm_cli.runtime.references.mailbox import send_set_point
from testbed.hard_bench import physics
from testbed.hard_bench.assembly import assemble, noise_source


@kernel_part
def _ticks(step, record, inputs, command, plant, count):
    for _ in range(count):
        physics.read(plant, inputs)
        fault = call(step, plant.ticks[0])
        call(record, 0)
        if fault != SAFE:
            return fault
        physics.write(plant, command)
    return SAFE


def close_loop(bench, job, set_points=None):
    """The run that pfsm records, from neutral and with no ramps, and the bench's own log of it.

    `set_points` maps a tick to the set-point that is sent just before it, for a job that follows those.
    """
    set_points = set_points or {}
    plant, random = assemble(bench), noise_source(bench)
    ring = local_ring(job.rig, physics.BLOCK)
    loop, inputs, command = job.make_loop(ring.signals), ring.signals.inputs, ring.signals["command"]
    if (len(inputs), len(command)) != (plant.noise.shape[1], bench.actuators):
        raise ValueError("the rig's inputs and outputs are not the bench's")
    advance = Bound(_ticks, Bound(tick, loop), bind_record(ring), inputs, command, plant).call
    rows, logs, fault = [], [], SAFE
    for done in range(0, job.ticks, physics.BLOCK):
        random.standard_normal(out=plant.noise)
        end = min(done + physics.BLOCK, job.ticks)
        for start, stop in itertools.pairwise(sorted({done, end, *(at for at in set_points if done < at < end)})):
            if start in set_points:
                send_set_point(loop.source.values[0].mailbox, set_points[start])
            if (fault := advance(stop - start)) != SAFE:
                break
        count = ring.recorded - done
        if fault != SAFE:  # nothing was written on that tick
            plant.log.command[plant.ticks[0] - done] = command
        rows.append(ring.rows[:count].copy())
        logs.append([signal[:count].copy() for signal in plant.log])
        if fault != SAFE:
            break
    log = physics.Log(*(np.concatenate(blocks) for blocks in zip(*logs, strict=True)))
    header = job.header(True, device="hard bench", seed=bench.seed)
    columns = split_rows(np.concatenate(rows), job.rig) | {"true_angle": log.true_angle}
    run = replace(header, data={name: columns[name] for name in header.data})
    ending = job.ending(loop, fault)
    return replace(run, changes=find_changes(columns), status=ending.status, reason=ending.reason), log
