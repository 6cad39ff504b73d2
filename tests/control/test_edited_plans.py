import json

import h5py
import pytest

import pfsm_cli as pfsm


def edit_rho(root):
    root.attrs["settings"] = json.dumps(json.loads(root.attrs["settings"]) | {"rho": 1.0})


def edit_table(root):
    root["tables/advance"][0, 0] += 1e-9


def edit_model(root):
    root["model/neutral"][0] = 40


@pytest.mark.parametrize("edit", [edit_rho, edit_table, edit_model])
def test_an_edited_plan_is_refused(plan, cli, edit):
    pfsm.save_plan(plan, "plan.h5")
    assert cli("show plan.h5").status == 0
    with h5py.File("plan.h5", "r+") as root:
        edit(root)
    for line in ("show plan.h5", "run --hw sim --duration 0.1 --plan plan.h5"):
        outcome = cli(line)
        assert outcome.status == 2 and "edited" in outcome.err
