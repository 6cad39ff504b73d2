"""Programs written for commit b9f8bc1 keep working, and its plans keep their voltages. Additions are allowed."""

import inspect
import json

import h5py
import pytest

import pfsm_cli as pfsm
from tests.released import snapshot

RELEASE = snapshot.STORED / "v3-release"  # never regenerate these
RELEASED = json.loads((RELEASE / "interface.json").read_text())


@pytest.mark.parametrize("name", snapshot.PLANS)
def test_a_stored_plan_keeps_its_voltages(name):
    with h5py.File(RELEASE / "voltages.h5") as stored:
        assert snapshot.voltages(pfsm.load_plan(RELEASE / f"{name}.h5")) == pytest.approx(stored[name][:], abs=1e-3)


@pytest.mark.parametrize("part", RELEASED)
def test_every_released_name_is_still_there(part):
    assert not set(RELEASED[part]) - set(snapshot.interface(RELEASE)[part])


def test_a_released_function_needs_no_new_argument():
    for name in filter(RELEASED["python"].__contains__, pfsm.__all__):
        if inspect.isfunction(function := getattr(pfsm, name)):
            for parameter in inspect.signature(function).parameters.values():
                assert parameter.default is not parameter.empty or f"{name}({parameter.name})" in RELEASED["python"]
