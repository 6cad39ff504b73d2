"""Files as loggers, oscilloscopes and MATLAB lay them out. Those in lab_files/ hold synthetic numbers."""

import json
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io

import pfsm_cli as pfsm
from pfsm_cli.files.tables.reader import read_table
from tests.conftest import Optional
from tests.files.test_lab_files import T, U, Y, text

matio = Optional("matio")
nptdms = Optional("nptdms")
pandas = Optional("pandas")
pyuff = Optional("pyuff")
matclass = Optional("matio.utils.matclass")

SAMPLES = Path(__file__).parents[1] / "lab_files"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
VERSIONS = pytest.mark.parametrize("version", ["v7", "v7.3"])


def assert_is_the_record(name, inputs=(), outputs=(), unit="mrad", **choices):
    record = pfsm.load_record(name, inputs, outputs, **choices)
    assert (record.rate, record.output_units) == (2000, (unit,))
    assert np.hstack([record.inputs, record.outputs]) == pytest.approx(np.column_stack([U, Y]), abs=1e-9)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_sample_gives_its_expected_result(cli, name):
    expected, shown = EXPECTED[name], cli("show --format json", SAMPLES / name).json
    assert (shown["samples"], shown["rate_hz"]) == (expected["samples"], expected["rate_hz"])
    columns = read_table(SAMPLES / name).channels
    for wanted, channel, column in zip(expected["channels"], shown["channels"], columns, strict=True):
        found = channel | {"first": column.values[0], "last": column.values[-1]}
        assert {key: found[key] for key in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("timeseries_v73.mat", ["'ans/drive' of MATLAB's class timeseries", "save plain arrays"]),
        ("frequency_response.mat", ["this is a frequency response"]),
        ("error_cell.csv", ["no valid number at row 41"]),
        ("short_index.tdms_index", ["give the .tdms file"]),
    ],
)
def test_what_is_no_trajectory_is_refused(cli, name, words):
    result = cli("gentraj", SAMPLES / name)
    assert result.status == 2 and all(each in result.err for each in words)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("arrays_beside_object_v5.mat", "'G' of MATLAB's class tf"),
        ("open_last_segment.tdms", "never closed"),
        ("summary_then_tables.dat", "several tables"),
    ],
)
def test_what_is_left_out_draws_a_warning(name, words, caplog):
    read_table(SAMPLES / name)
    assert words in caplog.text


@pytest.mark.parametrize("row", [0, 40, 399])
@pytest.mark.parametrize("line", ["#WERT!;1,5", "#NAME?;#NAME?", "#####;1,5", "Err:502;1,5", "nan;nan"])
def test_a_failed_cell_is_never_dropped(row, line):
    lines = ["0,5;0,25"] * 400
    lines[row] = line
    Path("data.csv").write_text("\n".join(["x;y", *lines]))
    with pytest.raises(pfsm.InputError, match=f"no valid number at row {row + 1} "):
        pfsm.import_trajectory("data.csv")


@pytest.mark.parametrize("head", ["time,u,y\n", "# time,u,y\n", "Sweep\ntime,u,y\n"])
def test_tables_in_one_file_stay_apart(head, caplog):
    text(head, "{t},{y},{u}\n")(Path("first.csv"))
    text(head)(Path("second.csv"))
    Path("both.csv").write_text(Path("first.csv").read_text() + Path("second.csv").read_text())
    assert read_table("both.csv").channels[0].values.tolist() == Y.tolist() and "several tables" in caplog.text
    assert_is_the_record("both.csv", unit="a.u.", sheet="2")


def test_a_header_on_each_page_splits_nothing(caplog):
    text()(path := Path("data.csv"))
    head, *lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(head + "".join(lines[first : first + 50]) for first in range(0, 400, 50)))
    assert_is_the_record(path, unit="a.u.")
    assert "WARNING" not in caplog.text


def test_gcs_arrays_in_one_file_stay_apart():
    one = (SAMPLES / "pi_gcs_array.dat").read_text()
    Path("two.dat").write_text(one + one.replace("axis1", "axis2").replace("0.000500", "0.001000"))
    table = read_table("two.dat", "2")
    assert (table.samples, table.stated_rate, table.channels[1].name) == (400, 1000, "Current Position of axis2")


def test_tdms_that_ends_early():
    with nptdms.TdmsWriter("whole.tdms") as file:
        for part in (slice(200), slice(200, 400)):
            file.write_segment([nptdms.ChannelObject("g", "u", U[part]), nptdms.ChannelObject("g", "y", Y[part])])
    data = bytearray(Path("whole.tdms").read_bytes()[: -8 * 50])
    Path("cut.tdms").write_bytes(data)
    with pytest.raises(pfsm.InputError, match="ends in the middle"):
        read_table("cut.tdms")
    struct.pack_into("<q", data, data.rindex(b"TDSm") + 12, -1)
    Path("open.tdms").write_bytes(data)
    assert [column.values.tolist() for column in read_table("open.tdms").channels] == [list(U[:350]), list(Y[:350])]


def write_waveforms(u=U, of_u=None, of_y=None):
    clock = {"wf_increment": 5e-4, "wf_start_time": np.datetime64("2024-01-01T00:00:00", "us")}
    channels = ("u", u, clock | (of_u or {})), ("y", Y, clock | {"unit_string": "mrad"} | (of_y or {}))
    with nptdms.TdmsWriter("waves.tdms") as file:
        file.write_segment([nptdms.ChannelObject("g", *channel) for channel in channels])


def test_tdms_units_in_a_property_of_the_users_own(caplog):
    write_waveforms(1e3 * U, of_u={"Units": "mV"})
    assert_is_the_record("waves.tdms")
    assert not caplog.text


@pytest.mark.parametrize(
    "later", [{"wf_start_offset": 0.01}, {"wf_start_time": np.datetime64("2024-01-01T00:00:00.010", "us")}]
)
def test_tdms_waveforms_that_start_apart_draw_a_warning(caplog, later):
    write_waveforms(of_y=later)
    read_table("waves.tdms")
    assert "20 samples apart" in caplog.text


@pytest.mark.parametrize(
    ("clock", "words"),
    [
        ({"t": T, "Fs": 1000}, "would give 2000 Hz"),
        ({"t": 739_000 + T / 86_400}, "taken as time in s"),  # a datenum
        ({"t": 1e3 * T, "Fs": 2000}, ""),
        ({"t": np.arange(len(T)), "Fs": 2000}, ""),
    ],
)
def test_only_doubtful_stamps_draw_a_warning(caplog, clock, words):
    io.savemat("clock.mat", {"u": U, "y": Y} | clock)
    pfsm.load_record("clock.mat")
    assert words in caplog.text and bool(caplog.text) == bool(words)


def struct_array(*elements):
    array = np.empty((1, len(elements)), dtype=[(name, object) for name in elements[0]])
    for index, element in enumerate(elements):
        array[0, index] = tuple(element.values())
    return array


def cell(*entries):
    array = np.empty((1, len(entries)), dtype=object)
    for index, entry in enumerate(entries):
        array[0, index] = entry
    return array


def timeseries(name, data, unit, times=None):
    none = np.zeros((0, 0))
    even = {"Start_": 0.0, "Increment_": 0.5, "Time_": none}
    timing = even if times is None else {"Start_": none, "Increment_": np.nan, "Time_": times}
    properties = {
        "Name": name,
        "Data_": data,
        "Time_": none,
        "TimeInfo": matclass.MatlabOpaque(timing | {"Units": "milliseconds"}, "tsdata.timemetadata"),
        "DataInfo": matclass.MatlabOpaque({"Units": unit}, "tsdata.datametadata"),
    }
    return matclass.MatlabOpaque(properties, "timeseries")


@VERSIONS
def test_timeseries_in_a_simulation_output(version):
    logged = {"a": timeseries("drive", U, "V"), "tilt": timeseries("unnamed", Y[None, None], "mrad", 1e3 * T)}
    out = matclass.MatlabOpaque({"Data": struct_array(logged)}, "Simulink.SimulationOutput")
    matio.save_to_mat(
        "data.mat", {"out": out, "G": matclass.MatlabOpaque({"Gain": np.ones(900)}, "tf")}, version=version
    )
    assert_is_the_record("data.mat")


def test_timeseries_on_different_clocks_are_not_paired():
    matio.save_to_mat("data.mat", {"u": timeseries("", U, "V"), "y": timeseries("", Y, "mrad", 2e3 * T)})
    with pytest.raises(pfsm.InputError, match="different times"):
        pfsm.load_record("data.mat")


@VERSIONS
def test_tables_and_timetables(version, monkeypatch):
    mattables = pytest.importorskip("matio.utils.converters.mattables")
    properties = mattables.make_table_props()  # mat-io writes no units of itself
    properties["VariableUnits"][0, 0] = cell("ms", "V", "mrad")
    monkeypatch.setattr(mattables, "make_table_props", lambda: properties)
    table = pandas.DataFrame({"Time": 1e3 * T, "u": U, "y": Y})
    timetable = pandas.DataFrame({"u": U, "y_mrad": Y}, index=(500_000 * np.arange(400)).astype("m8[ns]"))
    matio.save_to_mat("data.mat", {"first": table, "second": timetable}, version=version)
    assert_is_the_record("data.mat", sheet="first")
    assert_is_the_record("data.mat", sheet="second")


def test_iddata_with_two_experiments():
    fields = {"Domain": "Time", "InputData": cell(Y[:, None], U[:, None]), "OutputData": cell(U[:, None], Y[:, None])}
    fields |= {"Ts": cell(1.0, 0.5), "TimeUnit": "milliseconds", "InputName": cell("piezo"), "OutputUnit": cell("mrad")}
    io.savemat("data.mat", {"z": io.matlab.MatlabObject(struct_array(fields), "iddata")})
    assert_is_the_record("data.mat", ["piezo"], sheet="z(2)")


@VERSIONS
def test_dspace_with_two_rasters_and_port_names(version):
    def signal(block, data, unit, raster):
        return {"Name": "In1", "Path": f"Model Root/{block}", "Data": data, "Unit": unit, "XIndex": raster}

    rasters = struct_array({"Data": T[::4]}, {"Data": T})
    signals = struct_array(signal("Heat", U[::4], "", 1), signal("Drive", U, "V", 2), signal("Tilt", Y, "mrad", 2))
    matio.save_to_mat("data.mat", {"rec": struct_array({"X": rasters, "Y": signals})}, version=version)
    assert_is_the_record("data.mat", ["Drive In1"], ["Tilt In1"])


def test_signals_answer_to_their_place_in_the_file():
    blocks = {name: {"time": T, "signals": {"values": values, "label": ""}} for name, values in (("u", U), ("y", Y))}
    io.savemat("data.mat", blocks)
    for inputs, outputs in [([], []), ([2], [4]), (["u/signals/values"], ["y/signals/values"])]:
        assert_is_the_record("data.mat", inputs, outputs, unit="a.u.")


def test_a_struct_array_with_an_element_per_sample():
    io.savemat("data.mat", {"log": struct_array(*({"t": t, "u": u, "y": y} for t, u, y in zip(T, U, Y, strict=True)))})
    assert_is_the_record("data.mat", unit="a.u.")


@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_file_that_was_cut_off_is_refused(compressed):
    io.savemat("data.mat", {"u": U, "y": Y}, do_compression=compressed)
    Path("data.mat").write_bytes(Path("data.mat").read_bytes()[:-500])
    with pytest.raises(pfsm.InputError, match="ends in the middle"):
        read_table("data.mat")


def nested(path):
    value = U
    for _ in range(50):
        value = {"inner": value}
    io.savemat(path, {"deep": value})


def huge_in_a_struct(path):
    io.savemat(path, {"s": {"c": cell(*[1.0] * 7)}})
    data = Path(path).read_bytes().replace(struct.pack("<ii", 1, 7), struct.pack("<ii", 50_000, 50_000))
    packed = zlib.compress(data[128:])
    Path(path).write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)


def cells_that_share(levels, width):
    def write(path):
        matio.save_to_mat(path, {"u": U})
        with h5py.File(path, "r+") as file:
            target = file["u"]
            for level in range(levels):
                name = "top" if level == levels - 1 else f"#refs#/{level}"
                target = file.create_dataset(name, data=[[target.ref] * width], dtype=h5py.ref_dtype)
                target.attrs["MATLAB_class"] = np.bytes_("cell")

    return write


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (nested, "levels of structs"),
        (huge_in_a_struct, "values is over"),
        (cells_that_share(50, 1), "levels of structs"),
        (cells_that_share(8, 3000), "HDF5 objects is over"),
    ],
)
def test_a_small_matlab_file_cannot_stand_for_a_huge_one(write, words):
    write("data.mat")
    with pytest.raises(pfsm.InputError, match=words):
        read_table("data.mat")


def write_uff(path, data, x, *, function=1, binary=0, **more):
    data_set = {"type": 58, "func_type": function, "binary": binary, "data": data, "x": x, "abscissa_spacing": 1}
    data_set |= {"rsp_node": 1, "rsp_dir": 1, "ref_node": 1, "ref_dir": 1, "rsp_ent_name": "NONE"}
    data_set |= {"ref_ent_name": "NONE", "orddenom_spec_data_type": 0, "ordinate_spec_data_type": 8}
    data_set |= {"abscissa_spec_data_type": 17 if function == 1 else 18}
    pyuff.UFF(path).write_sets(data_set | more, mode="add")


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_with_several_data_sets(binary):
    write_uff("data.uff", U, T, binary=binary, id1="drive", ordinate_axis_units_lab="V")
    write_uff("data.uff", Y, T, binary=binary, id1="tilt", ordinate_axis_units_lab="mrad")
    write_uff("data.uff", Y**2, T, binary=binary, function=9, id1="PSD")
    assert_is_the_record("data.uff")


@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("cp1252", "  \n")])
def test_uff_as_editors_save_it(encoding, end):
    edited = (SAMPLES / "uff58.uff").read_text().replace("mrad", "µrad").replace("\n", end)
    Path("data.uff").write_bytes(edited.encode(encoding))
    (tilt,) = read_table("data.uff").channels
    assert (tilt.unit, len(tilt.values), tilt.values[-1]) == ("µrad", 400, -0.03616)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"u,y\n" + b"1.5,(2.5)\n" * 9, "'y' is left out"),
        (b"u,y\n" + b"1.5,2.5 mV\n" * 9, "'y' is left out"),
        ("u,угол\n1.5,2.5".encode("cp1251"), "save it as UTF-8"),
    ],
)
def test_text_that_is_not_read_whole_draws_a_warning(content, words, caplog):
    Path("data.csv").write_bytes(content)
    read_table("data.csv")
    assert words in caplog.text


def test_octaves_text_is_not_taken_for_one_table():
    Path("data.mat").write_text("# Created by Octave 7.3.0\n# name: t\n0\n1\n2\n\n# name: y\n5\n6\n7\n")
    with pytest.raises(pfsm.InputError, match="-v7"):
        read_table("data.mat")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda lines: lines[:-9], "ends in the middle"),
        (lambda lines: lines[:20] + lines[21:], "has 394 points, but states 400"),
        (lambda lines: [line.replace("       400", " 999999999") for line in lines], "values is over"),
        (lambda lines: ["    -1", "   151", "    -1"] * 10_001, "data sets is over"),
    ],
)
def test_damaged_uff_is_refused(edit, words):
    Path("data.uff").write_text("\n".join(edit((SAMPLES / "uff58.uff").read_text().splitlines())))
    with pytest.raises(pfsm.InputError, match=words):
        read_table("data.uff")
