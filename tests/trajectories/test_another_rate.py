"""Shapes and rig files that state no rate take that of the plan."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.trajectories.generate import SHAPES, made_again


@pytest.fixture(scope="module")
def fast_plan(s330):
    return pfsm.compile_plan(s330, rig=pfsm.Rig(rate=8000, latency=1e-4))


def test_a_shape_and_a_rig_with_no_rate_follow_the_plan(cli, fast_plan):
    pfsm.save_plan(fast_plan, "plan.h5")
    Path("rig.yaml").write_text("limits: {ramp: 0.3}")
    sine = cli("gentraj sine --freq 30 --amp 0.5 --duration 0.1").path
    run = pfsm.load_run(cli("run --hw sim --plan plan.h5 --rig rig.yaml --traj", sine).path)
    assert (run.rig.rate, run.rig.latency, run.rig.limits.ramp) == (8000, 1e-4, 0.3)
    assert run.read("reference")[:, 0] == pytest.approx(0.5 * np.sin(2 * np.pi * 30 * np.arange(800) / 8000))


def test_a_stated_rate_or_edited_samples_are_refused(cli, fast_plan):
    pfsm.save_plan(fast_plan, "plan.h5")
    stated, edited = cli("gentraj sine --freq 30 --rate 2000").path, cli("gentraj sine --freq 30").path
    with h5py.File(edited, "r+") as root:
        root["reference"][5] = 0
    for path in (stated, edited):
        refused = cli("run --hw sim --plan plan.h5 --traj", path)
        assert refused.status == 2 and "sampled at 2000 Hz" in refused.err
    Path("rig.yaml").write_text("rate: 2000")
    assert cli("run --hw sim --plan plan.h5 --rig rig.yaml --duration 0.1").status == 2
    sine = pfsm.make_trajectory("sine", freq=30)
    with pytest.raises(pfsm.InputError, match="sampled at 2000 Hz"):
        pfsm.simulate(fast_plan, replace(sine, table=sine.table / 2))


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_keeps_what_its_own_rig_filled_in(shape):
    rig = pfsm.Rig(sensor=replace(pfsm.Rig().sensor, angles=((0.0, 50.0),) * 2, unit="µm"))
    settings = {"freq": 20} if "freq" in SHAPES[shape].keys else {}
    wanted = pfsm.make_trajectory(shape, rig=rig, rate=5000, **settings)
    found = made_again(pfsm.make_trajectory(shape, rig=rig, **settings), 5000)
    assert (found.rate, found.unit, found.samples, found.period) == (5000, wanted.unit, wanted.samples, wanted.period)
    assert found.table == pytest.approx(wanted.table)
