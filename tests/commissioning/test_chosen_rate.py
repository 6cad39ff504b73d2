"""`commission` and the later stages by the command line, on a plug-in, judged by that plug-in's own log."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import pfsm_cli as pfsm
from pfsm_cli.commissioning.experiments import Experiments
from pfsm_cli.commissioning.rates import cut_to_held
from pfsm_cli.report.resonances import resonance_facts
from testbed.commissioning import PLUGIN
from testbed.hard_bench import Bench, read_log
from testbed.hard_bench.harness import beam_rmse

NEAR_THE_RATE = {"seed": 3, "resonance": 2130, "damping": 0.02}
SLOW_CARD = """
import time

class Card:
    def __init__(self, options): ...
    def write(self, volts): ...
    def close(self): ...

    def read(self):
        time.sleep(0.002)
        return [5.0, 5.0]
"""


def write_rig(**options):
    """It states no rate."""
    Path("rig.yaml").write_text(yaml.safe_dump({"options": NEAR_THE_RATE | options}))


def tracked(cli, fastest):
    """What `compile` said, what `report` gives, and the beam's true RMSE, on a 200 Hz sine."""
    write_rig(fastest=fastest, log="log")
    sine = cli("gentraj sine --freq 200 --amp 0.3 --duration 0.5").path
    compiled = cli("compile mirror.h5 --rig rig.yaml --traj", sine)
    path = cli(f"run --hw {PLUGIN} --rig rig.yaml --plan", compiled.path).path
    run, beam = pfsm.load_run(path), read_log("log").beam
    ramp = (len(beam) - run.samples + 1) // 2
    truth = beam_rmse(beam[ramp : ramp + run.samples], run.read("reference"), round(run.period))
    return compiled, cli("report --format json", path).json[0], truth


def names_the_main_resonances():
    """Each on its own axis, within 2 %."""
    named = resonance_facts(pfsm.load_model("mirror.h5"))["resonances"]
    true = [next(mode.frequency for mode in Bench(**NEAR_THE_RATE).modes if mode.axis == axis) for axis in (0, 1)]
    return all(
        any(each["output"] == axis and abs(each["frequency_hz"] / hz - 1) < 0.02 for each in named)
        for axis, hz in zip("xy", true, strict=True)
    )


@pytest.mark.slow
def test_the_chosen_rate_puts_the_beam_where_the_readings_are(cli):
    write_rig(fastest=20_000)
    assert cli(f"commission --hw {PLUGIN} --rig rig.yaml --rate auto -o mirror.h5").status == 0
    assert names_the_main_resonances()
    compiled, report, truth = tracked(cli, 20_000)
    assert truth < 0.015 and 0.5 < report["beam_rmse"] / truth < 2 and "ripple" not in compiled.err


@pytest.mark.slow
def test_a_card_that_goes_no_faster_is_told_of_its_intersample_ripple(cli):
    write_rig(fastest=2000)
    page = cli(f"commission --hw {PLUGIN} --rig rig.yaml -o mirror.h5").err
    page = " ".join(page.split())
    assert "Measured at 1700 and 2000 Hz" in page and "may be misplaced" in page
    assert "the beam has intersample ripple" in page
    assert names_the_main_resonances()
    compiled, report, truth = tracked(cli, 2000)
    assert truth > 10 * report["rmse"] and "ripple" in compiled.err and "ripple" in report["warnings"][0]
    predicted = pfsm.load_plan(compiled.path).review["predicted_beam_rmse"]
    assert np.array([predicted, report["beam_rmse"]]) == pytest.approx(truth, rel=0.3)


def test_a_device_that_keeps_another_rate_is_refused_before_it_moves(cli):
    write_rig(fastest=2000, log="log")
    refused = cli(f"commission --hw {PLUGIN} --rig rig.yaml --rate 5000")
    assert refused.status == 2 and "keeps 2000 Hz when asked for 5000" in refused.err
    assert not len(read_log("log").clock)


@pytest.mark.parametrize("rate", ["fast", "0", "nan", "1e9"])
def test_a_bad_rate_is_refused(cli, rate):
    refused = cli("commission --hw sim --rate", rate)
    assert refused.status == 2 and "rate" in refused.err


def test_a_rate_that_misses_its_deadlines_in_its_own_trial_is_not_chosen():
    missed = {2000: 0.0, 4000: 0.002, 5000: 0.008, 8000: 0.02, 10_000: 0.29, 16_000: 0.0}

    def choose(rates):
        return min(10_000, max(rates))

    assert choose(cut_to_held(list(missed), choose, missed.get)) == 5000
    with pytest.raises(pfsm.CheckError, match="close other programs"):
        cut_to_held(list(missed), choose, lambda rate: 0.05)


def test_a_trial_counts_the_deadlines_that_a_slow_card_misses():
    """Each read takes 2 ms or more, so that at most one tick in four is made."""
    Path("slow_card.py").write_text(SLOW_CARD)
    assert 0.74 < Experiments("slow_card:Card", pfsm.Rig(rate=100), Path()).missed_at(2000) < 1
