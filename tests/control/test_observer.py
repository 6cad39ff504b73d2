"""The paper's controller on models that still have their creep."""

from dataclasses import replace

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.controllers.mpc.observer import sampled_model
from pfsm_cli.controllers.mpc.settings import PAPER
from pfsm_cli.model.sampling import sample_by_tustin


def test_the_canonical_form_keeps_the_poles_of_creep(s330):
    model = replace(s330, creep=np.array([[axis, pole, 0.02] for axis in (0, 1) for pole in (0.01, 0.1, 1, 10)]))
    poles = sampled_model(model, pfsm.Rig(), PAPER).poles()
    for pole in sample_by_tustin(model, 2000).poles():
        assert np.abs(poles - pole).min() < 1e-8


def test_table_2_runs_with_creep():
    model = pfsm.load_model("s330-full")
    run = pfsm.simulate(pfsm.compile_plan(model, "paper", ki=0), pfsm.load_trajectory("paper-sine"), plant=model)
    assert run.status == "complete" and pfsm.score(run).rmse < 0.14


@pytest.mark.slow
def test_an_identified_model_needs_no_reducing(cli):
    model = cli("identify", cli("run --hw sim --traj", cli("gentraj excite").path).path).path
    assert len(pfsm.load_model(model).creep)
    plan = pfsm.load_plan(cli(f"compile {model} --controller paper --rho 1e-6").path)
    run = pfsm.simulate(plan, pfsm.make_trajectory("triangle", freq=50, amp=0.8))
    assert plan.review["pole_radius"] < 1 + 1e-6
    assert run.status == "complete" and pfsm.score(run).rmse < 0.07
