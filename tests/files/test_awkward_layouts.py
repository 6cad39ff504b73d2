"""Files in layouts that are no plain table, and files that hold more than one thing. Their numbers are synthetic."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io
from scipy.io import wavfile

import pfsm_cli as pfsm
from tests.conftest import Optional
from tests.identification.test_frequency_responses import DB, DEGREES, F, H, table

nptdms = Optional("nptdms")

AWKWARD = Path(__file__).parents[1] / "lab_files/awkward"


def assert_is_the_850_hz_mirror(model):
    """One mode at 850 Hz with 3 % of damping, 0.02 per volt, and 0.1 ms late."""
    poles = model.dynamics.poles()
    (pole,) = poles[poles.imag > 0]
    assert (model.inputs, model.outputs) == (1, 1) and model.poor_fit is None
    assert (abs(pole) / (2 * np.pi), -pole.real / abs(pole)) == pytest.approx((850, 0.03), rel=0.01)
    assert (model.static_gain().item(), model.delay) == pytest.approx((0.02, 1e-4), rel=0.02)


@pytest.mark.parametrize(
    ("name", "outputs"),
    [
        ("sweeper-rows.csv", []),
        ("polar-cells.txt", []),
        ("touchstone.s2p", []),
        ("freqs-name.h5", []),
        ("frd-object.mat", []),
        ("one-sweep-two-traces.csv", []),
        ("sweep-beside-record.mat", ["run/calc/H"]),
        ("two-traces.mat", ["G"]),
    ],
)
def test_one_sweep_in_many_layouts(cli, name, outputs):
    response = pfsm.load_response(AWKWARD / name, outputs)
    assert response.gains.shape == (250, 1, 1) and response.frequencies[[0, -1]] == pytest.approx([10, 3000])
    assert np.abs(response.gains).max() == pytest.approx(0.3327, abs=1e-4)
    fitted = cli("identify", AWKWARD / name, *(f"--output={each}" for each in outputs))
    assert_is_the_850_hz_mirror(pfsm.load_model(fitted.path))


@pytest.mark.parametrize("with_time", [True, False])
def test_yokogawas_keyed_header(cli, with_time):
    lines = (AWKWARD / "keyed-header-scope.csv").read_text().splitlines()
    body = lines[16:] if with_time else [line[line.index(",") :] for line in lines[16:]]
    Path("scope.csv").write_text("\n".join(lines[:16] + body))
    result = cli("show --format json scope.csv")
    assert (result.json["samples"], result.json["rate_hz"], result.err) == (1000, 2000, "")
    channels = [(each["name"], each["unit"], each["max"]) for each in result.json["channels"]]
    assert channels == [("CH1", "V", 3.8865), ("CH2", "V", 0.13689)]


def test_wav(cli):
    shown = cli("show --format json", AWKWARD / "jitter.wav").json
    assert (shown["samples"], shown["rate_hz"], len(shown["channels"])) == (4000, 2000, 2)
    assert max(each["max"] for each in shown["channels"]) == pytest.approx(0.02, rel=1e-3)
    for samples in (np.array([0, 2**14, -(2**15)], np.int16), np.array([128, 192, 0], np.uint8)):
        wavfile.write("whole.wav", 8000, samples)
        (channel,) = cli("show --format json whole.wav").json["channels"]
        assert (channel["min"], channel["max"]) == (-1, 0.5)
    Path("cut.wav").write_bytes((AWKWARD / "jitter.wav").read_bytes()[:-800])
    assert "ends in the middle" in cli("show cut.wav").err


def spice_rows(gains):
    return "".join(f"{f:e}\t{gain.real:e},{gain.imag:e}\n" for f, gain in zip(F, gains, strict=True))


def sweeper_rows(chunk, gains):
    fields = {"grid": F, "r": abs(gains), "phase": np.angle(gains)}
    return "".join(f"{chunk},7,151,{name},{','.join(map(str, row))},nan\n" for name, row in fields.items())


def in_groups(path):
    with h5py.File(path, "w") as root:
        root.update({"cold/f": F[:99] / 2, "cold/H": 3 * H[:99], "warm/f": F, "warm/H": H, "warm/log": np.ones(900)})


def structs(path):
    io.savemat(path, {"cold": {"H": 3 * H, "f": F / 2}, "warm": {"H": H, "f": F}})


def text(content):
    return lambda path: Path(path).write_text(content)


@pytest.mark.parametrize(
    ("write", "choice"),
    [
        (structs, {"outputs": ["warm/H"]}),
        (structs, {"outputs": ["warm"]}),
        (structs, {"sheet": "warm"}),
        (in_groups, {"outputs": ["warm.H"]}),
        (table("f1,gain1 (dB),phase1,f2,gain2 (dB),phase2", F / 2, DB + 3, DEGREES, F, DB, DEGREES), {"outputs": [5]}),
        (
            text(f"Freq.\tV(a)\nStep Information: 1\n{spice_rows(3 * H)}Step Information: 2\n{spice_rows(H)}"),
            {"sheet": "2"},
        ),
        (text(f"chunk,timestamp,size,fieldname\n{sweeper_rows(0, 3 * H)}{sweeper_rows(1, H)}"), {"sheet": "1"}),
        (table("# MHz S DB R 50", F / 1e6, DB, DEGREES, separator=" "), {}),
    ],
)
def test_a_sweep_is_chosen_with_its_own_frequencies(write, choice):
    write("data.mat")
    response = pfsm.load_response("data.mat", **choice)
    assert response.frequencies == pytest.approx(F) and response.gains[:, 0, 0] == pytest.approx(H, rel=1e-5)


def test_a_doubtful_choice_of_sweep_is_refused(cli):
    structs("data.mat")
    assert "at different frequencies" in cli("identify data.mat").err
    assert "could be 'cold h', 'warm h'" in cli("identify data.mat --output H").err


def test_the_record_beside_a_sweep_is_still_read():
    record = pfsm.load_record(AWKWARD / "sweep-beside-record.mat", ["sig/u"], sheet="sig")
    assert (len(record.inputs), record.rate) == (1500, 2000)


@pytest.mark.parametrize("name", ["sweep-beside-record.mat", "freqs-name.h5", "early-step.csv", "jitter.wav"])
def test_a_sheet_that_matches_nothing_is_refused(cli, name):
    for command in ("show", "identify"):
        result = cli(f"{command} --sheet nosuch", AWKWARD / name)
        assert result.status == 2 and "no table 'nosuch'" in result.err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("# GHz S RI R 50\n1 1 0 1 0 1 0\n1 0 1 0 1 0\n1 0 1 0 1 0\n", "Touchstone"),
        ("chunk;timestamp;size;fieldname\n0;1;3;x;1;2;3\n", "Zurich Instruments"),
        ("".join(f"{name},{','.join(map(str, F))}\n" for name in "uy"), "more columns than rows"),
        ("Maker,A,A\nStart,10:00:00,10:00:00\n0,1,2\n1,2,3\n2,3,5\n", "header is not understood"),
        ("f,H\n1,1+2j\n2,1+3j\n3,1+4j\n", "'H' is left out"),
    ],
)
def test_a_layout_that_is_not_understood_is_named(cli, content, words):
    Path("data.txt").write_text(content)
    assert words in cli("show data.txt").err


def test_labviews_default_step_draws_a_warning_and_can_be_corrected(caplog):
    with nptdms.TdmsWriter("data.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("g", name, DB, {"wf_increment": 1.0}) for name in "uy"])
    assert pfsm.load_record("data.tdms").rate == 1 and "LabVIEW's default dt" in caplog.text
    assert pfsm.load_record("data.tdms", rate=2000).rate == 2000


def test_a_no_break_space_in_yaml_is_a_space():
    Path("rig.yaml").write_text("rate:\u00a04000\ncommand:\n\u00a0\u00a0gain: 12\n", encoding="utf-8")
    rig = pfsm.load_rig("rig.yaml")
    assert (rig.rate, rig.command.gain) == (4000, 12)


def test_railed_readings_are_no_part_of_a_disturbance(caplog):
    record = pfsm.load_disturbance(AWKWARD / "railed-jitter.csv").table
    assert np.sqrt(np.mean(record**2)) == pytest.approx(0.017, abs=0.001)
    assert "rows 1001 to 1004 sit at the end of the sensor's range" in caplog.text
