"""From samples back to the continuous mirror, on systems whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.commissioning import rates
from pfsm_cli.commissioning.unaliasing import unalias
from pfsm_cli.design.perturbed_plants import perturbed_plants
from pfsm_cli.model.linear import norms
from pfsm_cli.model.mirror import Continuous
from pfsm_cli.model.sampling import at_rate, sample_exactly, unsampled
from pfsm_cli.report.resonances import resonance_facts
from pfsm_cli.rig_file import parse_rig
from testbed.mirrors import sampled_mirror, two_resonances

LATENCY = 1.3e-4


def named(model):
    return [each["frequency_hz"] for each in resonance_facts(model)["resonances"]]


@pytest.mark.parametrize("seen_at", [(20_000,), (2000, 20_000), (2000, 1700), (10_000, 8500)])
@pytest.mark.parametrize("resonances", [(520, 577), (2130, 1875), (3950, 2000)])
def test_resonances_above_the_nyquist_frequency_are_found(seen_at, resonances):
    mirror = two_resonances(*resonances)
    models = [sampled_mirror(mirror, rate, LATENCY) for rate in seen_at]
    model = replace(models[0], continuous=unalias(models, 8000))
    assert named(model) == pytest.approx(sorted(resonances), rel=0.002)
    frequencies = np.linspace(10, 2400, 50)
    wanted, found = (sample_exactly(each, 5000, LATENCY).response(frequencies) for each in (mirror, model))
    assert np.median(norms(found - wanted) / norms(wanted)) < (0.02 if max(seen_at) > 2000 else 0.25)


def test_a_card_that_writes_on_its_own_clock_is_a_period_late_at_any_rate():
    models = [sampled_mirror(two_resonances(900, 1100), rate, 1 / rate) for rate in (2000, 20_000)]
    assert unalias(models, 8000).latency_at(5000) == pytest.approx(1 / 5000, abs=2e-5)


def test_two_mirrors_are_not_taken_for_one():
    models = [sampled_mirror(two_resonances(hz, hz), rate, LATENCY) for hz, rate in ((500, 2000), (800, 20_000))]
    assert unalias(models, 8000) is None


def known(mirror, rate):
    continuous = Continuous(mirror.dynamics, LATENCY, 0.0, np.zeros((0, 2)))
    return replace(sampled_mirror(mirror, rate, LATENCY), continuous=continuous)


def test_a_model_that_knows_its_mirror_serves_any_rate_and_is_stored_whole():
    mirror = two_resonances(2130, 900)
    pfsm.save_model(known(mirror, 2000), "model.h5")
    model, inputs = pfsm.load_model("model.h5"), 50 + np.random.default_rng(0).normal(size=(200, 2))
    wanted = pfsm.predict(sampled_mirror(mirror, 12_500, LATENCY), inputs)
    assert pfsm.predict(model, inputs, 12_500) == pytest.approx(wanted, abs=1e-9)
    assert pfsm.compile_plan(model, rig=pfsm.Rig(rate=5000, latency=LATENCY)).model.rate == 5000
    with pytest.raises(pfsm.InputError, match="sampled at 2000 Hz"):
        at_rate(replace(model, continuous=None), 5000)


def test_samples_that_were_changed_by_hand_no_longer_stand_for_that_mirror():
    model = known(two_resonances(2130, 900), 2000)
    assert unsampled(model.with_outputs_scaled(0.5), 2000, 0) is not None
    assert unsampled(replace(model, dynamics=model.dynamics.scaled(0.5)), 2000, 0) is None


def test_the_margin_moves_the_true_modes_and_guesses_only_without_them():
    model, rig = known(two_resonances(520, 577), 2000), pfsm.Rig(latency=LATENCY)
    poles = perturbed_plants(model, rig).resonance[-1].poles()
    assert sorted(np.angle(poles[poles.imag > 0]) * 1000 / np.pi) == pytest.approx([546, 605.85], rel=0.001)

    blind = replace(model, continuous=None)
    told = parse_rig({"latency": LATENCY, "limits": {"resonance": 1000}}, "rig")
    true, guessed, bounded = (
        pfsm.compile_plan(m, rig=r).review for m, r in ((model, rig), (blind, rig), (blind, told))
    )
    assert [each.get("assumed_highest_resonance_hz") for each in (true, guessed, bounded)] == [None, 4000, 1000]
    assert min(each["disturbance_bandwidth_hz"] for each in (true, bounded)) > 1.2 * guessed["disturbance_bandwidth_hz"]


def test_no_multiple_of_the_chosen_rate_is_on_a_resonance():
    ladder = [2000.0, 2500.0, 3200.0, 4000.0]
    chosen = {}
    for resonance in (2000, 4000):
        model = known(two_resonances(resonance, resonance), 2000)
        chosen[resonance] = rates.best_rate(model, model.continuous, ladder)["rate_hz"]
    assert chosen[2000] == 4000 and chosen[4000] in (2500, 3200)


def test_a_slow_card_s_latency_leaves_little_to_gain_from_a_high_rate():
    model, ladder = known(two_resonances(500, 500), 2000), rates.worth_trying(pfsm.Rig(), chooses=True).loop
    quick, late = (rates.best_rate(model, replace(model.continuous, latency=each), ladder) for each in (2e-5, 1e-3))
    assert late["rate_hz"] <= 4000 < 8000 <= quick["rate_hz"] and late["ripple"] <= 0.001


@pytest.mark.parametrize(
    ("io_us", "held", "own_clock", "fastest"),
    [(8, 16_000, False, 16_000), (108, 16_000, False, 5013), (8, None, False, 2000), (42, 2000, True, 9950)],
)
def test_the_pc_must_keep_up_with_room_to_spare(io_us, held, own_clock, fastest):
    timing = {"io_p99_us": io_us, "highest_rate_held_hz": held, "own_clock": own_clock}
    assert rates.fastest_on_the_clock(timing, pfsm.Rig()) == pytest.approx(fastest, abs=1)
