"""The MPC through ticks with no reading, and ticks on which its voltage is held."""

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.runs.signals import Signals
from pfsm_cli.runtime.loop.tick import bind_step, make_ports

pytestmark = pytest.mark.slow


def voltages(plan, readings, reference, skipped=None):
    """A row with a NaN is no reading."""
    law, found = plan.make_law(plan.rig, None), np.zeros((len(readings), 2))
    ports = make_ports(Signals(plan.rig), np.zeros((plan.ticks_ahead + 1, 2)))
    step = bind_step(law, ports).call
    for tick, reading in enumerate(readings):
        ports.reading[:], ports.targets[:] = reading, reference[tick:][: len(ports.targets)]
        ports.trust["is_blind"] = np.isnan(reading).any()
        step((skipped or {}).get(tick, 0))
        found[tick] = ports.demand
    return law.state, found


def test_with_no_reading_it_follows_the_reference_and_learns_nothing(plan):
    sine = pfsm.make_trajectory("sine", freq=50, amp=0.5, duration=0.3)
    readings, reference = pfsm.simulate(plan, sine).read("angle").copy(), sine.rows(0, 800)
    before, _ = voltages(plan, readings[:550], reference)
    _, seeing = voltages(plan, readings, reference)
    readings[550:, 1] = np.nan
    after, blind = voltages(plan, readings, reference)
    assert np.ptp(blind[550:]) > 40 and blind == pytest.approx(seeing, abs=1)
    for field in ("gain_error", "lag_error", "innovation_power"):
        np.testing.assert_array_equal(after.predictor.trackers[field], before.predictor.trackers[field])


def test_after_a_long_hold_a_beam_that_has_moved_is_taken_for_an_offset(plan):
    readings, reference = np.zeros((101, 2)), np.zeros((300, 2))
    readings[100] = 0.1
    law, _ = voltages(plan, readings, reference, skipped={100: 400})
    assert np.abs(law.predictor.filter.change).max() < 1e-9
    assert law.predictor.at_sensors == pytest.approx([0.1, 0.1], abs=1e-3)
