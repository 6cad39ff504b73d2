"""What is exported behaves, in python-control, as it does in pfsm."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import pfsm_cli as pfsm
from tests.conftest import Optional

control = Optional("control")

F = np.array([3.0, 50, 400, 900])
STORED = Path(__file__).parents[1] / "stored/v1"


def response(system):
    return np.moveaxis(system.frequency_response(2 * np.pi * F, squeeze=False).complex, 2, 0)


def as_system(arrays, prefix=""):
    return control.ss(*(arrays[prefix + name] for name in "ABCD"), arrays[prefix + "Ts"].item())


@pytest.mark.parametrize("name", ["s330-full", STORED / "model.h5"])
@pytest.mark.parametrize(("form", "load"), [("mat", io.loadmat), ("npz", np.load)])
def test_a_model_keeps_its_response(cli, name, form, load):
    model, arrays = pfsm.load_model(name), load(cli(f"export --format {form}", name).path)
    delay = np.exp(-2j * np.pi * F * arrays["delay_s"].item())[:, None, None]
    assert response(as_system(arrays)) * delay == pytest.approx(model.response(F))
    assert len(arrays["A"]) == model.order


def test_hysteresis_and_units_go_along(cli, s330):
    mat = io.loadmat(cli("export s330 -o m.mat").path, simplify_cells=True)
    npz = np.load(cli("export s330 -o m.npz").path, allow_pickle=False)
    assert mat["hysteresis"][1]["beta"] == npz["hysteresis_2_beta"] == s330.hysteresis[1].beta
    assert mat["hysteresis"][0]["kind"] == npz["hysteresis_1_kind"] == "bouc-wen"
    assert list(mat["output_units"]) == list(npz["output_units"]) == ["mrad", "mrad"]


def test_python_control_gets_the_delay(s330):
    for model, tolerance in [
        (replace(s330, delay=2e-4), 1e-6),
        (replace(pfsm.load_model(STORED / "model.h5"), delay=1e-3), 1e-9),
    ]:
        assert response(pfsm.to_control(model)) == pytest.approx(model.response(F), rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["mpc", "pid"])
def test_the_exported_loop_gives_the_simulated_run(controller):
    """On a linear mirror and far from any limit, only the converters' rounding is left between them."""
    paths = "".join(f"\n- {{from: {axis}, to: {axis}, num: [3e5], den: [1, 3e3, 1.6e7]}}" for axis in "xy")
    Path("mirror.yaml").write_text(f"transfer_functions:{paths}")
    mirror = pfsm.load_model("mirror.yaml")
    plan = pfsm.compile_plan(mirror, controller=controller)
    sine = pfsm.make_trajectory("sine", freq=[20, 50], amp=0.3, duration=0.5)
    run = pfsm.simulate(plan, sine, plant=mirror)

    pfsm.export_linear(plan, "plan.npz")
    arrays = np.load("plan.npz")
    plant = control.ss(as_system(arrays, "plant_"), inputs=["v[0]", "v[1]"], outputs=["y[0]", "y[1]"])
    law = pfsm.to_control(plan, reference=True)
    loop = control.interconnect([plant, law], inputs=law.input_labels[2:], outputs=["y[0]", "y[1]"])
    ticks = arrays["B_reference"].shape[2]
    reference = run.read("reference")
    ahead = np.hstack([reference[tick : tick + 900] for tick in range(ticks)])
    angles = control.forced_response(loop, U=ahead.T).outputs.T
    assert angles[700:] == pytest.approx(run.read("angle")[700:900], abs=2e-3)
    assert response(as_system(arrays)) == pytest.approx(response(pfsm.to_control(plan)))
    assert np.hstack(np.moveaxis(arrays["B_reference"], 2, 0)) == pytest.approx(law.B[:, 2:])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["s330", "--format", "npz", "-o", "m.mat"], "end its name in .npz"), ([STORED / "run.h5"], "a model or a plan")],
)
def test_mistakes_are_named(cli, arguments, words):
    result = cli("export", *arguments)
    assert result.status == 2 and words in result.err and not list(Path().iterdir())


@pytest.mark.slow
def test_a_plan_without_linear_feedback_is_refused_by_name(s330):
    with pytest.raises(pfsm.InputError, match="'dim' plan has no linear controller"):
        pfsm.export_linear(pfsm.compile_plan(s330, controller="dim"), "plan.mat")


def test_the_missing_extra_is_named(s330, monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(pfsm.PfsmError, match=r"\[control\] extra"):
        pfsm.to_control(s330)
