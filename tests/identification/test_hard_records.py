"""Short and band-limited records of lightly damped systems, and records at several levels."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import signal

import pfsm_cli as pfsm
from testbed import drifting_mirror
from testbed import identification as trials
from testbed.linear_systems import stated_system

PERIOD = 1024


@pytest.mark.parametrize("period", [None, 1024])
def test_the_resonant_sweep(period):
    """Simulated: one period of an exactly linear system of order 4, with feedthrough and a pole radius of 0.996."""
    model = pfsm.identify(pfsm.load_record(Path(__file__).parents[1] / "records/resonant_sweep.csv"), period=period)
    assert model.notes["fit"]["held_out"][0] < 0.001
    assert (model.dynamics.order, model.hysteresis[0].kind) == (4, "none")


@pytest.mark.parametrize(
    ("kind", "samples", "noise", "modes", "lags", "direct"),
    [
        ("chirp", 2500, 0.03, [(30, 0.004, 0.6), (80, 0.004, 0.7), (96, 0.1, -0.4), (118, 0.03, -0.4)], [], 0.2),
        ("steps", 1000, 0.003, [(20, 0.01, -0.35), (42, 0.003, 1)], [(43, 0.8)], 0),
        ("prbs", 1400, 0.03, [(33, 0.02, -0.9), (41, 0.005, 0.5), (335, 0.03, 1)], [(260, 0.9)], 0),
        ("multisine", 1800, 0.008, [(45, 0.004, 0.3), (145, 0.014, 0.8), (305, 0.016, 0.3)], [(147, 0.8)], 0),
    ],
)
def test_a_lightly_damped_system_is_fitted_to_its_noise(kind, samples, noise, modes, lags, direct):
    """Each record is about as short as its sharpest mode's ring-down, or shorter."""
    system = stated_system(modes, lags, direct, delay=0.001)
    model, held_out, fresh = trials.linear_fit(system, kind=kind, samples=samples, noise=noise)
    assert max(held_out, fresh) < 1.5 and model.hysteresis[0].kind == "none"
    assert model.poor_fit is None and model.disturbance is None


def test_a_single_step_is_enough():
    u = 1.0 * (np.arange(1500) > 500)
    y = signal.lfilter([0, 0.2, 0.1], [1, -1.1, 0.6], u) + 0.001 * np.random.default_rng(0).normal(size=len(u))
    poles = pfsm.identify(pfsm.Record(u, y, 2000)).dynamics.poles()
    assert np.sort_complex(poles) == pytest.approx(np.sort_complex(np.roots([1, -1.1, 0.6])), abs=0.01)


def records_of(mirror):
    return [
        pfsm.Record(*mirror.steady_state(level, PERIOD, seed=0), drifting_mirror.RATE, f"{level} V")
        for level in drifting_mirror.LEVELS
    ]


@pytest.fixture(scope="module")
def mirror():
    return drifting_mirror.drifting_mirror(0, axes=2, modes=4)


@pytest.fixture(scope="module")
def model(mirror):
    return pfsm.identify(records_of(mirror), period=PERIOD)


def test_one_model_holds_at_and_between_its_levels(mirror, model):
    assert [(each["name"], round(each["level_v"], 2)) for each in model.notes["fit"]["records"]] == [
        ("0.1 V", 0.1),
        ("0.3 V", 0.3),
    ]
    pfsm.save_model(pfsm.reduce_model(model), "reduced.h5")
    for each in (model, pfsm.load_model("reduced.h5")):
        assert max(trials.error_at_level(each, mirror, level, PERIOD) for level in (0.1, 0.2, 0.3)) < 0.02
    assert trials.error_at_level(model.at_level(0.2), mirror, 0.3, PERIOD) > 0.1


def test_actuators_whose_gains_grow_differently_need_no_more_modes(mirror):
    uneven = mirror._replace(growth=np.array([0.0, 0.15]))
    model = pfsm.identify(records_of(uneven), period=PERIOD, hysteresis="none", creep=0)
    assert model.dynamics.order == 2 * len(mirror.resonances)
    gains = [np.linalg.norm(each.static_gain(), axis=0) for each in model.at_extreme_levels()]
    assert gains[1] / gains[0] == pytest.approx([1, 1.15], abs=0.01)


def test_the_extreme_levels_are_the_mirrors_own(mirror, model):
    frequencies = np.linspace(10, 2900, 500)
    for extreme, level in zip(model.at_extreme_levels(), drifting_mirror.LEVELS, strict=True):
        true = mirror.response(frequencies, level)
        assert np.abs(extreme.response(frequencies) - true).max() < 0.01 * np.abs(true).max()
        assert not extreme.at_extreme_levels()


def test_truncation_keeps_the_drift_of_the_modes_that_stay(model):
    fading = np.repeat(np.arange(model.dynamics.order // 2) < 2, 2) + 1e-3  # all but two modes are made weak
    levels = model.level_dependence
    weak = replace(
        model,
        dynamics=replace(model.dynamics, c=model.dynamics.c * fading),
        level_dependence=replace(levels, slope=replace(levels.slope, c=levels.slope.c * fading)),
    )
    reduced = pfsm.reduce_model(weak, order=4, tolerance=0)
    for before, after in zip(weak.at_extreme_levels(), reduced.at_extreme_levels(), strict=True):
        wanted = before.dynamics.keep(np.arange(4)).poles()
        assert np.sort_complex(after.dynamics.poles()) == pytest.approx(np.sort_complex(wanted), abs=1e-4)
        assert np.abs(np.sort_complex(reduced.dynamics.poles()) - np.sort_complex(wanted)).max() > 1e-3


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda group: group["A"].__setitem__(..., 0.5 * np.eye(len(group["A"]))), "not stable"),
        (lambda group: group.attrs.__setitem__("high_v", 0.01), "high_v"),
        (lambda group: group.__delitem__("C"), "level_dependence/C"),
    ],
)
def test_an_impossible_level_dependence_is_refused(model, spoil, words):
    pfsm.save_model(model, "model.h5")
    with h5py.File("model.h5", "r+") as root:
        spoil(root["level_dependence"])
    with pytest.raises(pfsm.InputError, match=words):
        pfsm.load_model("model.h5")


def test_levels_that_agree_give_an_ordinary_model(mirror):
    steady = mirror._replace(softening=0 * mirror.softening, growth=0 * mirror.growth)
    model = pfsm.identify(records_of(steady), period=PERIOD)
    assert model.level_dependence is None and trials.error_at_level(model, steady, 0.1, PERIOD) < 0.01
