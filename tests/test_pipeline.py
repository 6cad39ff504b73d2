"""A few labs of `benchmarks.pipeline`, through the installed command, judged by the card's own log."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from testbed.pipeline.card import INSTANTS, Card, read_log
from testbed.pipeline.case import file_over_run, true_over_reported, try_lab
from testbed.pipeline.lab import RATE, draw_lab


def test_the_card_logs_the_step_response_of_its_mirror():
    card = Card({"seed": 1, "log": "card.log"})
    mirror, wiring = card.mirror, card.wiring
    card.mirror = replace(mirror, reversible=1.0, play_weights=0 * mirror.play_weights)
    for _ in range(20):
        card.write([np.mean(wiring.card_range) + np.ptp(wiring.card_range) / 8])
    card.close()
    volts, angles = read_log("card.log", 1)

    time = np.arange(20 * INSTANTS) / (INSTANTS * RATE) - wiring.latency
    fine = np.linspace(0, time[-1], 5000)
    numerator, denominator = mirror.polynomials(0)
    step = signal.step((numerator, denominator), T=fine)[1]
    for pole, weight in mirror.creep:
        step += weight * signal.step((pole * numerator, np.polymul(denominator, [1, pole])), T=fine)[1]
    size = mirror.gains.item() * (volts[0, 0] - np.mean(wiring.piezo_range))
    assert angles.ravel() / size == pytest.approx(np.interp(time, fine, step), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "route"), [(5, "csv"), (6, "sweep"), (8, "yaml")])
def test_a_lab_from_its_own_files(seed, route):
    result = try_lab(Path.cwd(), draw_lab(seed))
    assert result["route"] == route and all(each["passed"] for each in result["routes"].values()), result
    assert all(1 / 3 < ratio < 3 for _, ratio in true_over_reported(result))
    assert result["routes"][route]["truth"]["rmse"] < 0.1 and result["past_range_v"] < 1e-9
    if route == "csv":  # its card has twice the piezo's range, and its sine is out of reach
        assert result["past_range_v"] > -0.1 and file_over_run(result, "rmse") < 1.3
