"""Plans of the release of format 2 do no worse than they did then."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import pfsm_cli as pfsm
from tests.control.stored_scenarios import SCENARIOS, error_of

STORED = Path(__file__).parents[1] / "stored/v2-release"  # written by commit daf6873; never regenerate these
EXPECTED = json.loads((STORED / "expected.json").read_text())
TOLERANCE = 1.05


def stored_plan(name, **changes):
    plan = pfsm.load_plan(STORED / f"{SCENARIOS[name].plan}.h5")
    return replace(plan, settings=replace(plan.settings, **changes))


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_stored_plan_does_no_worse(name):
    assert error_of(stored_plan(name), SCENARIOS[name]) <= TOLERANCE * EXPECTED[name]


@pytest.mark.parametrize(
    ("name", "switched_off"),
    [
        ("gain off", {"gain_range": 0.0}),
        ("third harmonic", {"harmonics": False}),
        ("vibration, long lag", {"comb": False}),
        ("short repeat, late mirror", {"secant": False}),
        ("one line", {"adapt": False}),
    ],
)
def test_the_loss_of_a_mechanism_would_show(name, switched_off):
    assert error_of(stored_plan(name, **switched_off), SCENARIOS[name]) > TOLERANCE * EXPECTED[name]
