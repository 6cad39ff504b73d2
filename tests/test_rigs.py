"""Benches unlike the paper's: the rig file, `check`, and what the cards are asked to read."""

import numpy as np
import pytest

import pfsm_cli as pfsm
from pfsm_cli.rig_file import parse_rig
from pfsm_cli.runtime.checkup.examination import check_bench
from pfsm_cli.runtime.driving import driven_device as moves
from pfsm_cli.runtime.stopping import StopRequest
from testbed.hard_bench import Bench, Fault, read_log
from testbed.hard_bench.harness import rig_of, true_model

HW = "testbed.hard_bench:open_bench"
FULL = {
    "command": {"channels": [0, 1, 2], "range": [-10, 10], "gain": 7, "offset": 50, "start": [0, 1, 2]},
    "sensor": {"unit": ["mrad", "mrad", "um"], "intensity": {"channel": 3, "least": 1}},
    "reference": {"channels": [6, 5, 4], "range": [-5, 5]},
}


def check(**options):
    rig = rig_of(Bench(1, **options), options={"seed": 1} | options, limits={"ramp": 0.02})
    ending, found = check_bench(HW, rig)
    assert ending.status == "complete", ending.reason
    return found


def test_a_rig_with_every_part_is_stored_whole():
    rig = parse_rig(FULL, "rig")
    assert (rig.voltage_range, rig.neutral_voltage, rig.sensor_units) == ((-20, 120), 50, ("mrad", "mrad", "µm"))
    assert list(rig.input_channels) == [0, 1, 2, 6, 5, 4, 3] and rig.reference.scale[:, 0].tolist() == [0, 0.2]
    assert parse_rig(rig.describe(), "stored") == rig


@pytest.mark.parametrize(
    ("mapping", "words"),
    [
        ({"sensor": {"channels": [0, 1, 2]}}, "at most 2"),
        ({"sensor": {"unit": ["mrad"] * 3}}, "each of the 2 sensors"),
        ({"sensor": {"intensity": {"channel": 1, "least": 1}}}, "no sensor is on"),
        ({"sensor": {"intensity": {"channel": 2}}}, "'sensor.intensity.least' is missing"),
        ({"reference": {"channels": [1, 2]}}, "nothing else is on"),
        ({"reference": {"channels": [2]}}, "one per sensor"),
        ({"command": {"start": [0, 11]}}, "from 0 to 10"),
    ],
)
def test_a_wrong_rig_is_refused(mapping, words):
    with pytest.raises(pfsm.InputError, match=words):
        parse_rig(mapping, "rig")


@pytest.mark.parametrize(
    "options",
    [{"rotation": 45}, {"rotation": -120}, {"actuators": 3}, {"actuators": 3, "sensors": 3, "rotation": 30}],
)
def test_check_passes_any_invertible_mixing_and_finds_its_rotation(options):
    found = check(**options)
    assert {axis["wiring"] for axis in found["axes"]} == {"ok"} and not found["mirrored"]
    assert found["rotation_deg"] == pytest.approx(options.get("rotation", 0), abs=5)


def test_check_names_a_reversed_and_a_dead_sensor():
    found = check(faults=[Fault("reversed", channel=1)._asdict()])
    assert found["mirrored"] and [axis["sign"] for axis in found["axes"]] == [1, -1]
    found = check(rotation=45, faults=[Fault("floating", channel=1)._asdict()])
    assert "sensor y does not move" in found["axes"][0]["wiring"]


def test_three_actuators_on_a_bipolar_driver_through_a_plug_in():
    options = {"seed": 1, "actuators": 3, "bipolar": True}
    rig = rig_of(Bench(**options), options=options | {"log": "card.log"})
    plan = pfsm.compile_plan(true_model(Bench(**options), amplitude=30))
    ending = pfsm.run(HW, "run.h5", plan=plan, trajectory=pfsm.make_trajectory("sine", freq=10, amp=0.4), rig=rig)
    run, log = pfsm.load_run("run.h5"), read_log("card.log")
    assert ending.status == "complete" and pfsm.score(run).rmse < 0.05 and log.command[-1].tolist() == [0, 0, 0]
    assert [run.read(name).shape[1] for name in ("voltage", "angle", "reference", "gain")] == [3, 2, 2, 2]
    assert run.read("voltage") == pytest.approx(50 + 7 * log.command[501:1101], abs=0.02)


def test_a_plug_in_gives_reference_inputs_only_if_they_are_followed():
    class Card:
        def read(self):
            return [1, 2, 3, 9]

    rig = parse_rig(FULL, "rig")
    bench = moves.DrivenDevice(Card(), rig, StopRequest())
    bench.read()
    assert np.array_equal(bench.inputs, [1, 2, 3, 0, 0, 0, 9])
    with pytest.raises(pfsm.DeviceError, match="x reference"):
        moves.DrivenDevice(Card(), rig, StopRequest(), follows=True).read()


def test_identification_gets_each_sensors_unit_and_no_blocked_rows():
    options = {"seed": 1, "actuators": 3, "sensors": 3, "intensity": True}
    dark = Fault("blocked", 0.5, 0.6)._asdict()
    rig = rig_of(Bench(**options), sensor={"unit": ["mrad", "mrad", "um"]}, options=options | {"faults": [dark]})
    excitation = pfsm.make_trajectory("excite", rig=rig, duration=1, amp=10)
    assert pfsm.run(HW, "run.h5", trajectory=excitation, rig=rig).status == "complete"
    record = pfsm.load_record("run.h5")
    assert record.output_units == ("mrad", "mrad", "µm") and record.rig == rig
    assert (~record.usable).sum() == pytest.approx(200, abs=1)
