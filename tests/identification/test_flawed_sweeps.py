"""A sweep's flaws are noticed, and add no resonance. The files hold synthetic numbers."""

import numpy as np
import pytest

import pfsm_cli as pfsm
from tests.files.test_awkward_layouts import AWKWARD, assert_is_the_850_hz_mirror
from tests.identification.test_frequency_responses import noisy


def resonances(model):
    """Hz and damping."""
    poles = model.dynamics.poles()
    return [(abs(pole) / (2 * np.pi), -pole.real / abs(pole)) for pole in poles[poles.imag > 0]]


def test_a_jump_at_the_peak_gives_no_false_peak(cli):
    model = pfsm.load_model(cli("identify", AWKWARD / "jump-at-peak.csv").path)
    ((hertz, damping),) = resonances(model)
    assert 397 < hertz < 401 and damping > 0.001
    assert np.abs(model.response(np.r_[np.linspace(1, 600, 6000), hertz])).max() < 0.07


def test_a_reversed_phase_is_named_and_undone(cli):
    result = cli("identify", AWKWARD / "phase-sign.csv")
    assert "the sign of its phase is reversed" in result.err
    assert_is_the_850_hz_mirror(pfsm.load_model(result.path))


def test_a_true_lead_is_not_reversed(caplog):
    f = np.geomspace(5, 200, 100)
    gains = (1 + 1j * f / 20) / (1 + 1j * f / 900)
    model = pfsm.identify_response(pfsm.FrequencyResponse(f, noisy(gains)))
    assert model.response(f).ravel() == pytest.approx(gains, rel=0.01) and not caplog.text


def test_points_without_signal_are_named_and_left_out(cli):
    result = cli("identify", AWKWARD / "unexcited-low-bins.csv")
    model = pfsm.load_model(result.path)
    assert "points 1 to 12 (1 to 83.68 Hz) hold only noise" in result.err and model.poor_fit is None
    assert resonances(model) == [pytest.approx((850, 0.03), rel=0.01)]
    assert model.static_gain().item() == pytest.approx(0.02, rel=0.01)


def test_sharp_resonances_between_the_points_stay_if_their_flanks_show_them(caplog):
    f = np.arange(10.0, 1000, 10)
    gains = sum(1 / (1 - (f / hertz) ** 2 + 0.004j * f / hertz) for hertz in (404, 445, 486))
    model = pfsm.identify_response(pfsm.FrequencyResponse(f, noisy(gains, 0.002)))
    assert sorted(resonances(model)) == [pytest.approx((hertz, 0.002), rel=0.05) for hertz in (404, 445, 486)]
    assert not caplog.text
