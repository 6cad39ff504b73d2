"""A swept sine, saved in every form, reads the same; and its fit finds a known system."""

from pathlib import Path

import numpy as np
import pytest
from scipy import io

import pfsm_cli as pfsm
from testbed.frequency_responses import TARGET, trial
from testbed.linear_systems import linear_system
from tests.conftest import Optional
from tests.files.test_instrument_files import SAMPLES, write_uff

matio = Optional("matio")

F = np.arange(1, 151) * 10.0
W = 2 * np.pi * F


def mode(hertz, damping):
    s = 1j * F / hertz
    return 1 / (s**2 + 2 * damping * s + 1)


H = 0.02 * mode(800, 0.05) * np.exp(-1j * W * 1e-4)
MATRIX = np.multiply.outer(H, [[1, 0.1], [-0.2, 2]])
DB, DEGREES = 20 * np.log10(abs(H)), np.angle(H, deg=True)


def noisy(gains, share=0.01):
    rng = np.random.default_rng(0)
    return gains * (1 + share * (rng.normal(size=gains.shape) + 1j * rng.normal(size=gains.shape)) / np.sqrt(2))


def table(header, *columns, separator=","):
    return lambda path: np.savetxt(
        path, np.column_stack(columns), delimiter=separator, header=header, comments="", encoding="utf-8"
    )


def uff_matrix(path):
    for output, source in np.ndindex(2, 2):
        write_uff(path, MATRIX[:, output, source], F, function=4, rsp_dir=4 + output, ref_node=1 + source)


PATHS = {
    "moku.csv": table("% Moku\n% Frequency (Hz), Channel 1 Magnitude (dB), Channel 1 Phase (deg)", F, DB, DEGREES),
    "waveforms.csv": table(
        "Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (*)", F, 0 * F, DB, DEGREES
    ),
    "bode100.csv": table(
        "Frequency (Hz);Trace 1: Gain: Real;Trace 1: Gain: Imaginary;Trace 1: Gain: Magnitude (dB);"
        "Trace 2: Gain: Real;Trace 2: Gain: Imaginary;Trace 2: Gain: Phase (°)",
        *(F, H.real, H.imag, DB, H.real, H.imag, DEGREES),
        separator=";",
    ),
    "falling.txt": table("w_rad_s mag phase_rad", W[::-1], abs(H)[::-1], np.unwrap(np.angle(H))[::-1], separator=" "),
    "unit_row.csv": table("Freq,Gain,Phase\nkHz,dB,deg", F / 1e3, DB, DEGREES),
    "camel.csv": table("freqHz,magdB,phaseDeg", F, DB, DEGREES),
    "words.csv": table("F K Hz,Gain (dB),Phase (deg)", F / 1e3, DB, DEGREES),
    "prefix.npz": lambda path: np.savez(path, fkHz=F / 1e3, frf=H),
    "per_millivolt.csv": table("omega [rad/s],Re [mrad/mV],Im [mrad/mV]", W, H.real / 1e3, H.imag / 1e3),
    "with_dc.npz": lambda path: np.savez(path, f=np.r_[0, F], frf=np.r_[9, H]),
    "v73.mat": lambda path: matio.save_to_mat(path, {"w": W, "G": H}),
    "one.uff": lambda path: write_uff(path, H, F, function=4),
}
MATRICES = {
    "named.csv": table(
        "f (Hz)," + ",".join(f"H{j}{i} {part}" for i in (1, 2) for j in (1, 2) for part in ("re", "im")),
        F,
        *(part(MATRIX[:, j, i]) for i in (0, 1) for j in (0, 1) for part in (np.real, np.imag)),
    ),
    "freqresp.mat": lambda path: io.savemat(path, {"w": W, "H": np.moveaxis(MATRIX, 0, 2)}),
    "bode.mat": lambda path: io.savemat(
        path, {"mag": np.moveaxis(abs(MATRIX), 0, 2), "phase": np.moveaxis(np.angle(MATRIX, True), 0, 2), "wout": W}
    ),
    "points_first.npz": lambda path: np.savez(path, freq=F, G=MATRIX),
    "matrix.uff": uff_matrix,
}


@pytest.mark.parametrize("name", PATHS | MATRICES)
def test_every_form_reads_the_same(name):
    (PATHS | MATRICES)[name](name)
    response = pfsm.load_response(name)
    assert response.frequencies == pytest.approx(F)
    assert response.gains == pytest.approx(MATRIX if name in MATRICES else H[:, None, None], rel=1e-5)


def test_units_are_kept_converted_or_assumed_aloud(caplog):
    table("f (Hz),gain (dB re 1 µrad/V),phase (deg)", F, DB, DEGREES)("data.csv")
    assert pfsm.load_response("data.csv").output_units == ("µrad",)
    assert pfsm.load_response("data.csv", output_unit="mrad").gains[:, 0, 0] == pytest.approx(H / 1e3)
    assert not caplog.text
    table("f,gain,phase", F, DB, DEGREES)("bare.csv")
    assert pfsm.load_response("bare.csv").gains[:, 0, 0] == pytest.approx(H)
    assert all(f"taken as {unit}" in caplog.text for unit in ("Hz", "dB", "degrees"))


def test_a_trace_is_chosen_by_name(cli):
    table(
        "Frequency(Hz),CH1 Amplitude(dB),CH1 Phase(Deg),CH2 Amplitude(dB),CH2 Phase(Deg)", F, 0 * F, 0 * F, DB, DEGREES
    )("data.csv")
    model = pfsm.load_model(cli("identify data.csv --output CH2").path)
    assert model.response(F) == pytest.approx(H[:, None, None])


def test_a_record_in_time_may_log_its_frequency():
    table("time,u,y,frequency,amplitude,phase", F / 1e4, DB, DEGREES, F, DB, DEGREES)("data.csv")
    assert pfsm.load_record("data.csv").rate == 1000


def test_the_sample_is_shown_and_fitted(cli):
    shown = cli("show --format json", SAMPLES / "frequency_response.mat").json
    assert shown["rate_hz"] is None and shown["frequency_response"]["band_hz"] == pytest.approx(
        [10 / 2 / np.pi, 3000 / np.pi]
    )
    result = cli("identify --plot fit.png", SAMPLES / "frequency_response.mat")
    data = io.loadmat(SAMPLES / "frequency_response.mat", simplify_cells=True)["frf"]
    assert pfsm.load_model(result.path).response(data["w_s"] / 2 / np.pi)[:, 0, 0] == pytest.approx(data["G"], rel=1e-4)
    assert "no hysteresis" in result.err and Path("fit.png").exists()


@pytest.mark.parametrize("seed", [1, 3])
def test_seeded_systems_give_their_resonances(seed):
    found = trial(seed)
    assert found.resonance_error < TARGET and found.extra_states == 0
    assert found.delay_error < 5e-5 and found.response_error < 0.5


def test_spikes_and_a_long_delay_add_no_modes():
    system, frequencies = linear_system(3)._replace(delay=0.012), np.geomspace(5, 1000, 400)
    gains = noisy(system.response(frequencies))
    gains[[170, 223, 255]] *= [3, 0.2, 2j]
    model = pfsm.identify_response(pfsm.FrequencyResponse(frequencies, gains))
    poles = model.dynamics.poles()
    assert np.sort(abs(poles[poles.imag > 0])) / (2 * np.pi) == pytest.approx(system.resonances, rel=TARGET)
    assert model.delay == pytest.approx(0.012, abs=2e-5)


def test_a_poor_fit_is_stable_and_called_poor(caplog):
    model = pfsm.identify_response(pfsm.FrequencyResponse(F, noisy(mode(300, 0.05) + mode(900, 0.02))), order=2)
    assert model.dynamics.is_stable() and model.poor_fit in caplog.text


def test_a_matrix_goes_on_to_track_on_the_true_mirror(cli):
    shapes = np.outer([1, 0.1], [1, 0.05]), np.outer([-0.1, 1], [0.1, 1])
    gains = 0.02 * (np.multiply.outer(mode(700, 0.06), shapes[0]) + np.multiply.outer(mode(850, 0.08), shapes[1]))
    np.savez("sweep.npz", f_Hz=F, H=noisy(gains))
    paths = []
    for (hertz, damping), shape in zip([(700, 0.06), (850, 0.08)], shapes, strict=True):
        w = 2 * np.pi * hertz
        paths.append(
            (np.array([[0, w], [-w, -2 * damping * w]]), np.outer([0, w], shape[0]), shape[:, 0] / shape[0, 0])
        )
    a = np.block([[paths[0][0], np.zeros((2, 2))], [np.zeros((2, 2)), paths[1][0]]])
    b = np.vstack([path[1] for path in paths])
    c = 0.02 * np.hstack([np.outer(path[2], [1, 0]) for path in paths])
    Path("true.yaml").write_text(f"state_space: {{a: {a.tolist()}, b: {b.tolist()}, c: {c.tolist()}}}")
    assert pfsm.load_model("true.yaml").response(F) == pytest.approx(gains)

    model = cli("identify sweep.npz --output-unit mrad").path
    assert pfsm.load_model(model).order == 4  # each mode has rank one
    plan = cli("compile", cli("reduce", model).path).path
    sine = cli("gentraj sine --freq 50 --amp 0.5").path
    assert (
        pfsm.score(pfsm.load_run(cli("run --hw sim --plant true.yaml --plan", plan, "--traj", sine).path)).rmse < 0.01
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--period 10", "--period is for records in time"), ("--rows 1:5", "too few"), ("--order 90", "lower --order")],
)
def test_mistakes_are_named(cli, flags, words):
    PATHS["camel.csv"]("data.csv")
    result = cli(f"identify data.csv {flags}")
    assert result.status == 2 and words in result.err


@pytest.mark.parametrize(
    ("frequencies", "gains", "words"),
    [(F, H[1:], "do not go with"), (F, H * np.nan, "NaN"), (F, 0 * H, "zero throughout"), (-F, H, "not above 0")],
)
def test_arrays_are_checked(frequencies, gains, words):
    with pytest.raises(pfsm.InputError, match=words):
        pfsm.identify_response(pfsm.FrequencyResponse(frequencies, gains))
