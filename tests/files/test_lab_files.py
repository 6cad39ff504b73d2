"""One table, saved in every form that labs use, reads the same; and what is unclear is refused by row or column."""

from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, signal

import pfsm_cli as pfsm
from pfsm_cli.files.tables.reader import read_table
from testbed.identification import DATA
from tests.conftest import Optional

nptdms = Optional("nptdms")

U = np.round(np.random.default_rng(0).normal(size=400), 5)
Y = np.round(signal.lfilter([0, 0.4], [1, -0.6], U) + 0.01 * np.random.default_rng(1).normal(size=400), 5)
T = np.arange(400) / 2000


def text(head="time,u,y\n", row="{t},{u},{y}\n", tail="", encoding="utf-8", mark="."):
    def write(path):
        cells = zip(range(400), T.tolist(), U.tolist(), Y.tolist(), strict=True)
        body = "".join(row.format(k=k, t=t, ms=k / 2, us=500 * k, u=u, y=y) for k, t, u, y in cells)
        path.write_bytes((head + body.replace(".", mark) + tail).encode(encoding))

    return write


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in [
        ["Bench 2"],
        [],
        [None, "Time", "U", "Y"],
        [None, "ms", "V", "mrad"],
        *zip([None] * 400, 1e3 * T, U, Y, strict=True),
    ]:
        sheet.append(row)
    book.save(path)


def tdms(path):
    with nptdms.TdmsWriter(path) as file:
        file.write_segment([nptdms.ChannelObject("g", n, v, {"wf_increment": 5e-4}) for n, v in (("u", U), ("y", Y))])


def foreign_hdf5(path):
    with h5py.File(path, "w") as file:
        file["scan/u"], file["scan/y"], file["scan"].attrs["sample_rate"] = U, Y, 2000


def mat_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["u"], file["y"], file["Fs"] = U[None], Y[None], [[2000.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\nChannels\t2\t\n"
    "Delta_X\t0,000500\t0,000500\t\n***End_of_Header***\t\nX_Value\tu\ty\tComment\n"
)
FORMS = {
    "plain.csv": text(),
    "excel.csv": text(row="{t},{u},{y}\r\n", encoding="utf-8-sig"),
    "unicode.txt": text("Time\tU\tY\r\n", "{t}\t{u}\t{y}\r\n", encoding="utf-16"),
    "german.csv": text("Meßreihe 3\n\nZeit [µs];U [V];Y [µm];\n", "{us};{u};{y};\n", ";;;\n", "cp1252", ","),
    "units.csv": text('"TIME",,"U","Y"\n(ms),,V,mrad\n', "{ms},,{u},{y},\n\n"),
    "wide.csv": text("time\uff08ms\uff09,u,y\n", "{ms},{u},{y}\n"),
    "aligned.dat": text("# rate: 2 kHz\n# u  y\n", "  {u:12.5f}  {y:12.5e}\n"),
    "rigol.csv": text("X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.0e-01,5.0e-04\n", "{k},{u},{y},\n"),
    "keysight.csv": text("x-axis,u,y\nsecond,Volt,Volt\n", "{t:+.6E},{u:+.6E},{y:+.6E}\n"),
    "tektronix.csv": text("Model,MSO2024\nSample Interval,0.0005\nRecord Length,400\nVertical Units,V,V\n\nTIME,u,y\n"),
    "labview.lvm": text(LVM, "{t}\t{u}\t{y}\n", mark=","),
    "labview.tdms": tdms,
    "book.xlsx": workbook,
    "v5.mat": lambda path: io.savemat(path, {"t": T, "data": {"u": U, "y": Y}}),
    "v73.mat": mat_v73,
    "arrays.npz": lambda path: np.savez(path, u=U, y=Y, dt=5e-4),
    "extras.npz": lambda path: np.savez(path, t=T, u=U, y=Y, spectrum=np.ones(900), meta={"by": "hand"}),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays([T, U, Y], names="time,u,y")),
    "foreign.h5": foreign_hdf5,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_model(name):
    FORMS[name](Path(name))
    record = pfsm.load_record(name)
    assert record.rate == 2000
    assert np.hstack([record.inputs, record.outputs]) == pytest.approx(np.column_stack([U, Y]), abs=1e-12)
    direct, found = (pfsm.identify(r, order=1, hysteresis="none") for r in (pfsm.Record(U, Y, 2000), record))
    assert pfsm.predict(found, U) == pytest.approx(pfsm.predict(direct, U), abs=1e-9)


def test_arrays_that_are_named_are_found_beside_a_larger_one():
    np.savez("data.npz", a=U, b=Y, image=np.ones((500, 100)))
    assert pfsm.load_record("data.npz", ["a"], ["b"], rate=2000).outputs[:, 0].tolist() == Y.tolist()


def test_units_are_converted_or_warned_of(caplog):
    text("time,u (millivolts),y (microns)\n")(Path("data.csv"))
    record = pfsm.load_record("data.csv", output_unit="nm")
    assert np.hstack([record.inputs, record.outputs]) == pytest.approx(np.column_stack([U / 1e3, Y * 1e3]))
    assert "converted" not in caplog.text
    assert pfsm.load_record("data.csv", output_unit="mrad").outputs[:, 0].tolist() == Y.tolist()
    assert "marked µm, which cannot be converted" in caplog.text


def test_a_stray_byte_does_not_garble_the_units():
    text("time,u (µV),y (µm)\n")(path := Path("data.csv"))
    path.write_bytes(b"# \xeb\n" + path.read_bytes())
    assert pfsm.load_record(path).output_units == ("µm",)


def test_yaml_with_numbers_in_quotes_or_in_another_code_page(caplog):
    Path("rig.yaml").write_text("device: Плата\nrate: '4e3'\ncommand: {bits: '16'}", encoding="cp1251")
    rig = pfsm.load_rig("rig.yaml")
    assert (rig.rate, rig.command.bits) == (4000, 16) and "save it as UTF-8" in caplog.text


def test_axes_are_paired_by_name():
    text("time,u_x,u_y,angle_y,angle_x\n", "{t},{u},0,0,{y}\n")(Path("data.csv"))
    assert pfsm.load_record("data.csv").outputs[:, 0].tolist() == Y.tolist()


def test_files_without_names_take_column_numbers():
    text("", "{t} {u} {y}\n")(Path("bare.txt"))
    np.save("bare.npy", np.array([T, U, Y]))
    for name in ("bare.txt", "bare.npy"):
        record = pfsm.load_record(name, [2], [3], rows=(11, 20))
        assert record.rate == 2000 and record.outputs[:, 0].tolist() == Y[10:20].tolist()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: lines[:101] + lines[104:], r"uneven time step at row 101 \(line 102\)"),
        (lambda lines: [*lines[:50], "0.0245,nan,1", *lines[51:]], r"'u' has no valid number at row 50"),
        (lambda lines: [*lines[:50], *(line.rpartition(",")[0] for line in lines[50:])], r"'y' has no valid .* row 50"),
        (lambda lines: [*lines[:50], "0.0245,1,5,2", *lines[51:]], r"line 51 has 4 cells"),
        (lambda lines: [lines[0], "oops,1,2", *lines[2:]], r"'time' has no valid number at row 1"),
        (lambda lines: ["time,a,b", *lines[1:]], r"give --input: the columns are 2 'a', 3 'b'"),
        (lambda lines: [line.partition(",")[2] for line in lines], r"give --rate"),
        (lambda lines: lines[:1], r"no rows of numbers"),
    ],
)
def test_faults_are_named(edit, words):
    text()(path := Path("data.csv"))
    path.write_text("\n".join(edit(path.read_text().splitlines())))
    with pytest.raises(pfsm.InputError, match=words):
        pfsm.load_record(path)


def test_a_comma_that_could_mean_two_things_is_not_guessed():
    Path("data.txt").write_text("u\ty\n" + "1,234\t5,678\n" * 9)
    with pytest.raises(pfsm.InputError, match="decimal comma or a thousands separator"):
        read_table("data.txt")


@given(
    st.lists(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=3), min_size=3, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("  ", "."), ("|", ".")]),
    st.sampled_from(["{:.9e}", "{:.4f}", "{:+.5E}", "{:14.6f}"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["", "Lab é, day 3\n", "# comment\n\n"]),
)
def test_any_written_table_reads_back(tmp_path_factory, rows, notation, form, encoding, end, title):
    separator, mark = notation
    cells = [[form.format(value) for value in row] for row in rows]
    lines = [separator.join(["a", "b", "µ"]), *(separator.join(row).replace(".", mark) for row in cells)]
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes((title + end.join(lines)).encode(encoding))
    table = read_table(path)
    assert [column.name for column in table.channels] == ["a", "b", "µ"]
    assert np.array_equal(table.values(table.channels, table.span(None)), np.array(cells, dtype=float))


@pytest.mark.skipif(not DATA.is_dir(), reason="PFSM_DATA does not name the public data")
@pytest.mark.parametrize(
    ("name", "samples", "rate", "channels"),
    [
        ("DS1052E.csv", 8192, 5e8, ["CH 1", "CH 2"]),
        ("DS1054Z-A.csv", 1200, 2e9, ["CH1", "CH2", "CH3", "CH4"]),
        ("DS1102E-D.csv", 600, 5e5, ["CH1", "CH2"]),
        ("scope_0.csv", 2000, 1e9, ["1", "2"]),
        ("multi_time_column.lvm", 3, 51200, ["Voltage", "Acceleration"]),
        ("short.lvm", 10, 25600, ["Excitation (Trigger)", "Response (Trigger)"]),
        ("with_comments.lvm", 9, None, ["Pressão ABS. (MPa)", "Temperatura (°C)", "Volume (ml)"]),
        ("with_empty_fields.lvm", 7, 1000, ["Dev0/Ai0", "Dev0/Ai2", "Dev0/Ai0 1"]),
    ],
)
def test_files_from_real_instruments(cli, name, samples, rate, channels):
    shown = cli("show --format json", DATA / "lab-files" / name).json
    assert (shown["samples"], shown["rate_hz"]) == (samples, rate)
    assert [channel["name"] for channel in shown["channels"]] == channels
