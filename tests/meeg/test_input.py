"""Formats, triggers, units, positions and classes."""

import json
import shutil
import struct
import warnings
from datetime import UTC, datetime

import mffpy
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mffpy.bin_writer import BinWriter
from scipy.spatial.transform import Rotation

from brainloom.areas.meeg.layout import layout, own_class
from brainloom.areas.meeg.preprocessing import open_run, preprocess
from brainloom.areas.meeg.recordings import read_recording
from brainloom.areas.meeg.settings import MeegSettings
from brainloom.errors import DataWarning, InputError
from brainloom.io.records import Record
from brainloom.meeg.placement import builtin_montage
from brainloom.meeg.triggers import find_triggers
from brainloom.pipeline.planning import discover, make_plan
from tests.meeg.support import cleaned, saved, simulated
from tests.support import write_sheet

CLASSES = {"yes": "target", "no": "standard"}
pytestmark = pytest.mark.filterwarnings("error::brainloom.errors.DataWarning")


def opened(path, companions=None, **settings):
    files = {role: str(file) for role, file in (companions or {}).items()}
    return open_run(Record("01", "meeg", str(path), {}, files), MeegSettings(**settings))


def places(raw):
    return np.array([channel["loc"][:3] for channel in raw.info["chs"]])


def write_edf(path, names, counts, unit):
    """One second per record at 100 Hz. A count is one unit."""

    def fields(size, *values):
        return b"".join(
            (v if isinstance(v, bytes) else str(v).encode()).ljust(size) for v in values
        )

    n = len(names)
    records = counts.shape[1] // 100
    head = fields(8, 0) + fields(80, "X", "X") + fields(8, "01.01.00", "00.00.00", 256 * (n + 1))
    head += fields(44, "") + fields(8, records, 1) + fields(4, n) + fields(16, *names)
    head += fields(80, *[""] * n) + fields(8, *[unit] * n, *([-32768] * n + [32767] * n) * 2)
    head += fields(80, *[""] * n) + fields(8, *[100] * n) + fields(32, *[""] * n)
    path.write_bytes(head + counts.reshape(n, records, 100).swapaxes(0, 1).astype("<i2").tobytes())
    return path


@pytest.fixture
def counts(rng):
    return rng.integers(-30, 30, (3, 1000))


@pytest.mark.parametrize(
    ("unit", "volts"),
    [
        *((u, 1e-6) for u in ("uV", "uv", "UV", "microV", "µV", "μV", b"\xb5V")),
        *(("nV", 1e-9), ("mv", 1e-3), ("V", 1)),
    ],
)
def test_units_in_any_spelling(tmp_path, counts, unit, volts):
    path = write_edf(tmp_path / "a.edf", ["C3", "Cz", "C4"], counts, unit)
    np.testing.assert_allclose(opened(path).raw.get_data(), counts * volts, atol=volts / 100)
    np.testing.assert_allclose(opened(path, unit="mV").raw.get_data(), counts / 1e3, atol=1e-5)


def test_a_missing_or_wrong_unit(tmp_path, counts):
    path = write_edf(tmp_path / "a.edf", ["C3", "Cz", "C4"], counts, "")
    table = tmp_path / "c.tsv"
    with pytest.warns(DataWarning, match="it is µV.*meeg.unit"):
        np.testing.assert_allclose(opened(path).raw.get_data(), counts / 1e6, atol=1e-8)
    table.write_text("name\tunits\nC3\tnV\nCz\tnV\nC4\tnV\n")
    run = opened(path, {"channels": table}, rename_channels={"C3": "C5"})
    np.testing.assert_allclose(run.raw.get_data(), counts / 1e9, atol=1e-11)
    with pytest.warns(DataWarning, match="amplitude is.*meeg.unit"):
        cleaned(path, unit="mV", find_bad_channels=False)


def test_a_brainvision_unit_in_lower_case(data, tmp_path):
    source = data / "meeg/eeg_formats/test.vhdr"
    for ending in (".eeg", ".vmrk"):
        shutil.copyfile(source.with_suffix(ending), tmp_path / f"test{ending}")
    (tmp_path / "test.vhdr").write_bytes(source.read_bytes().replace(",µV".encode(), b",uv"))
    found, expected = (opened(path).raw for path in (tmp_path / "test.vhdr", source))
    assert found.get_channel_types() == expected.get_channel_types()
    np.testing.assert_allclose(found.get_data("eeg"), expected.get_data("eeg"))


def test_an_mff_folder(tmp_path, rng):
    writer = mffpy.Writer(str(tmp_path / "a.mff"))
    block = BinWriter(250)
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    block.add_block(microvolts := rng.normal(0, 20, (33, 500)).astype("f4"))
    writer.addbin(block)
    writer.write()
    np.testing.assert_allclose(opened(tmp_path / "a.mff").raw.get_data(), microvolts / 1e6, 1e-6)


def test_gdf_and_egi(tmp_path, counts):
    """Both files are put together here, from their formats' descriptions."""
    head = b"GDF 1.25" + b"X X".ljust(80) + b"X".ljust(80) + b"2000010100000000"
    head += struct.pack("<q", 1024) + bytes(44) + struct.pack("<qIII", 10, 1, 1, 3)
    head += b"".join(n.ljust(16) for n in (b"C3", b"Cz", b"C4")) + b" " * 240 + b"\xb5V      " * 3
    limits = [-32768] * 3 + [32767] * 3
    head += struct.pack("<6d6q", *limits, *limits) + b" " * 240
    head += struct.pack("<6i", *[100] * 3, *[3] * 3) + bytes(96)
    events = struct.pack("<B3sI2I2H", 1, b"d\0\0", 2, 101, 501, 769, 770)
    body = counts.reshape(3, 10, 100).swapaxes(0, 1).astype("<i2").tobytes()
    (tmp_path / "a.gdf").write_bytes(head + body + events)
    run = opened(tmp_path / "a.gdf")
    np.testing.assert_allclose(run.raw.get_data(), counts / 1e6, atol=1e-8)
    assert [(one.onset, one.names[0]) for one in run.events] == [(1, "769"), (5, "770")]

    head = struct.pack(">i6hi5hih", 4, 2000, 1, 1, 0, 0, 0, 0, 100, 3, 1, 0, 0, 1000, 1) + b"stim"
    body = np.vstack([counts, np.arange(1000) == 300]).T.astype(">f4").tobytes()
    (tmp_path / "a.raw").write_bytes(head + body)
    run = opened(tmp_path / "a.raw")
    np.testing.assert_allclose(run.raw.get_data("eeg"), counts / 1e6, atol=1e-8)
    assert {(one.onset, one.names[0]) for one in run.events} == {(3, "stim")}


def test_real_files_of_further_formats(data, tmp_path):
    warnings.simplefilter("ignore", DataWarning)  # They are shorter than the filters.
    folder = data / "meeg/more_formats"
    for name in ("4Dsim", "4Dsim/c,rfDC"):
        assert cleaned(folder / name).facts["Channels"]["mag"] == 248
    kit = cleaned(folder / "test_as-raw.con")
    assert kit.facts["Channels"]["mag"] == 157 and kit.raw.info["dev_head_t"] is None
    with pytest.raises(InputError, match=r"meeg\.sample_format"):
        cleaned(folder / "scan41_short.cnt")
    assert cleaned(folder / "scan41_short.cnt", sample_format="int16").facts["Events"]["7"] == 3
    with pytest.warns(DataWarning, match="other meeg.sample_format"):
        cleaned(folder / "scan41_short.cnt", sample_format="int32")

    # Its epochs hold several events each; the one at time zero names them.
    classes = {"a": "S255", "b": "S8", "c": "S9"}
    with pytest.raises(InputError, match=r"from -0\.06 to 0\.1 s"):
        cleaned(folder / "test_epochs.set", events=classes)
    run = cleaned(folder / "test_epochs.set", events=classes, epoch_start=-0.06, epoch_end=0.1)
    assert run.epochs.events[:, 2].tolist() == [1, 2, 1, 3]

    # MATLAB 7.3. The data folder lacks its samples.
    with pytest.raises(InputError, match=r"companion file.*test_raw\.fdt"):
        read_recording(folder / "test_raw_h5.set")
    shutil.copyfile(folder / "test_raw_h5.set", tmp_path / "a.set")
    values = np.arange(32 * 30504, dtype="<f4").reshape(-1, 32) % 50
    values.tofile(tmp_path / "a.fdt")
    np.testing.assert_allclose(opened(tmp_path / "a.set").raw.get_data(), values.T / 1e6)


def test_meg_formats_in_bids(data, tmp_path):
    warnings.simplefilter("ignore", DataWarning)
    source = data / "meeg/more_formats"
    folder = tmp_path / "sub-01/meg"
    (folder / "sub-01_task-a_meg").mkdir(parents=True)
    for file in (source / "4Dsim").iterdir():
        shutil.copyfile(file, folder / "sub-01_task-a_meg" / file.name)
    shutil.copyfile(source / "test_as-raw.con", folder / "sub-01_task-b_meg.con")
    records = sorted(discover(str(tmp_path)), key=lambda record: record.path)
    runs = [preprocess(record, MeegSettings(), 0) for record in records]
    assert [run.facts["Channels"]["mag"] for run in runs] == [248, 157]
    for name in ("task-b_markers.mrk", "acq-ELP_headshape.txt", "acq-HSP_headshape.txt"):
        (folder / f"sub-01_{name}").touch()
    (kit,) = (one for one in discover(str(tmp_path)) if one.path.endswith(".con"))
    assert "ELP" in kit.companions["head_points"] and "HSP" in kit.companions["head_shape"]
    assert kit.companions["coils"].endswith(".mrk")


@pytest.mark.parametrize(
    "name", ["coordsystem.json", "electrodes.tsv", "task-a_channels.tsv", "task-a_events.tsv"]
)
def test_a_link_to_nothing_is_no_absent_file(raw, tmp_path, name):
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    raw.save(folder / "sub-01_task-a_eeg.fif", verbose="error")
    if name == "coordsystem.json":
        (folder / "sub-01_electrodes.tsv").write_text("name\tx\ty\tz\nCz\t0\t0\t0.1\n")
    (folder / f"sub-01_{name}").symlink_to(tmp_path / "not fetched")
    with pytest.raises(InputError, match="is a link to a file that is not there") as error:
        (record,) = discover(str(tmp_path))
        preprocess(record, MeegSettings(events={"a": "target"}), 0)
    assert str(error.value.path).endswith(name)


def test_a_file_of_epochs_keeps_its_samples_and_classes(raw, tmp_path):
    events, names = mne.events_from_annotations(raw, verbose="error")
    table = pd.DataFrame({"side": list("LRR" * 4)})
    tags = {f"tone/{name}": code for name, code in names.items()}
    epochs = mne.Epochs(raw, events, tags, -0.2, 0.8, None, metadata=table, verbose="error")
    epochs.save(path := tmp_path / "a-epo.fif", verbose="error")
    options = {"epoch_start": -0.2, "epoch_end": 0.8, "low_pass": None, "reference": "none"}
    run = cleaned(path, events={"no": "standard", "yes": "tone/target"}, **options)
    np.testing.assert_allclose(run.epochs.get_data(), epochs.get_data()[..., :160], atol=1e-10)
    assert np.array_equal(run.epochs.events[:, 2], events[:, 2])
    run = cleaned(path, events={"left": "L", "right": "R"}, class_column="side", **options)
    assert run.epochs.events[:, 2].tolist() == [1, 2, 2] * 4
    epochs.average().save(tmp_path / "a-ave.fif")
    with pytest.raises(InputError, match="holds averages"):
        cleaned(tmp_path / "a-ave.fif")


@given(
    st.lists(st.tuples(st.integers(1, 255), *[st.integers(0, 255)] * 2, st.booleans()), max_size=9)
)
def test_late_bits_and_buttons_change_no_trial(trials):
    line = [0] * 3
    onsets = []
    for code, first, last, button in trials:
        onsets.append(len(line) + (not code & first))
        line += [
            code & first,
            code,
            code,
            *[code + 256 * button] * 2,
            code,
            code,
            code & last,
            0,
            0,
        ]
    masked, plain = (find_triggers(np.array(line), 500, mask) for mask in (255, None))
    assert masked.samples.tolist() == onsets == plain.samples[plain.codes < 256].tolist()
    assert masked.codes.tolist() == [trial[0] for trial in trials]
    assert not (plain.glitches or plain.unsure)


def test_pulses_of_one_sample_and_falls():
    assert find_triggers(np.array([0, 0, 5, 0, 0, 1, 2, 0, 0]), 100).codes.tolist() == [5, 1, 2]
    line = np.repeat([0, 2, 3, 1, 0], 4)
    assert find_triggers(line, 100).unsure == 1
    assert find_triggers(line, 100, falls=True).codes.tolist() == [2, 3, 1]
    assert find_triggers(np.array([0, 0, 4, 3, 3, 0, 0]), 100).glitches == 1


def test_chosen_trigger_channels(raw, tmp_path, rng):
    lines = 0.02 * rng.standard_normal((2, raw.n_times))
    lines[0, 160:180] = lines[1, 480:500] = lines[:, 800:820] = 3.3
    extra = mne.io.RawArray(lines, mne.create_info(["light", "sound"], 160, "misc"))
    path = saved(raw.set_annotations(None).add_channels([extra], force_update_info=True), tmp_path)
    for options, expected in (
        ({"trigger_channel": "Light"}, [(1, "1"), (5, "1")]),
        ({"trigger_channel": ["light", "sound"]}, [(1, "1"), (3, "2"), (5, "3")]),
        ({"trigger_channel": ["light", "sound"], "trigger_mask": 2}, [(3, "2"), (5, "2")]),
    ):
        assert [(one.onset, one.names[0]) for one in opened(path, **options).events] == expected


def test_classes_from_a_column_and_epochs_of_fixed_length(raw, tmp_path):
    path = saved(raw, tmp_path)
    table = tmp_path / "events.tsv"
    table.write_text("onset\tduration\teyes\n1\t7\topen\n10\t4\tshut\n20\t1\tn/a\n")
    options = {"events": {"a": "open", "b": "shut"}, "class_column": "eyes"}
    assert cleaned(path, {"events": table}, **options).facts["EpochOnsets"].tolist() == [1, 10]
    run = cleaned(path, {"events": table}, fixed_length=True, **options)
    assert run.facts["EpochOnsets"].tolist() == [1, 3, 5, 10, 12]
    assert cleaned(path, fixed_length=True).facts["EpochsOfClass"] == {"rest": 16}
    with pytest.raises(InputError, match="class_column: it has eyes"):
        cleaned(path, {"events": table}, events=CLASSES)


def test_classes_from_the_task_or_the_participant(raw, tmp_path):
    rows = [
        {
            "participant_id": who,
            "kind": "meeg",
            "task": task,
            "path": saved(raw, tmp_path, who + task),
        }
        for who in "ab"
        for task in ("eo", "ec", "other")
    ]
    write_sheet(tmp_path / "samples.tsv", rows)
    (tmp_path / "participants.tsv").write_text("participant_id\tDX\na\tPD\nb\tcontrol\n")

    def planned(**meeg):
        plan = make_plan({"input": str(tmp_path), "meeg": meeg})
        return plan, [own_class(plan, record) for record in plan.records("meeg")]

    plan, classes = planned(classes_from="task", events={"open": "eo", "shut": "ec"})
    assert classes == ["shut", "open"] * 2 and list(layout(plan).tasks) == [""]
    run = preprocess(plan.records("meeg")[0], plan.options(MeegSettings), 0, "shut")
    assert run.facts["EpochsOfClass"] == {"open": 0, "shut": 16}
    groups = {"classes_from": "participants", "class_column": "dx", "epochs_at": "target"}
    plan, classes = planned(**groups, events={"ill": "PD", "well": "Control"}, task="eo")
    assert classes == ["ill", "well"]
    assert (
        len(preprocess(plan.records("meeg")[0], plan.options(MeegSettings), 0, "ill").epochs) == 6
    )
    with pytest.raises(InputError, match="no recording's dx is AD"):
        planned(**groups, events={"ill": "AD", "well": "control"})


def bids_positions(folder, names, points, system):
    rows = "".join(f"{name}\t{x}\t{y}\t{z}\n" for name, (x, y, z) in zip(names, 1000 * points))
    (folder / "e.tsv").write_text(f"name\tx\ty\tz\n{rows}")
    about = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": "mm"}
    (folder / "c.json").write_text(json.dumps(about))
    return {"electrodes": folder / "e.tsv", "coordinates": folder / "c.json"}


def test_positions_are_checked_against_their_names(raw, tmp_path):
    true = places(raw)
    names = raw.ch_names
    path = saved(raw, tmp_path)
    als = true[:, [1, 0, 2]] * [1, -1, 1]
    run = opened(path, bids_positions(tmp_path, names, als, "CTF"))
    np.testing.assert_allclose(places(run.raw), true, atol=1e-6)
    askew = Rotation.from_euler("z", 45, degrees=True).apply(true)
    for points, message in ((als, "axes ALS"), (true * [-1, 1, 1], "axes LAS"), (askew, "instead")):
        with pytest.warns(DataWarning, match=message):
            run = opened(path, bids_positions(tmp_path, names, points, "Other"))
        np.testing.assert_allclose(places(run.raw), true, atol=1e-6)
    with pytest.warns(DataWarning, match="Fp1, O2 lie over"):
        opened(path, bids_positions(tmp_path, names, true[[-1, *range(1, 31), 0]], "CapTrak"))
    path = saved(raw.rename_channels(lambda name: f"x{name}"), tmp_path)
    with pytest.warns(DataWarning, match="axes of electrodes.tsv are unknown"):
        opened(path, bids_positions(tmp_path, raw.ch_names, als, "Other"))


@pytest.mark.parametrize("cap", ["biosemi64", "easycap-M1", "standard_1020", "GSN-HydroCel-129"])
def test_sound_caps_give_no_warning(cap, tmp_path, rng):
    names = builtin_montage(cap).ch_names
    raw = mne.io.RawArray(1e-5 * rng.random((len(names), 99)), mne.create_info(names, 99, "eeg"))
    with warnings.catch_warnings(action="error", category=DataWarning):
        assert cap in opened(saved(raw, tmp_path), montage=cap).facts["Positions"]


def test_biosemis_sockets(tmp_path, rng):
    sockets = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)]
    path = write_edf(tmp_path / "a.edf", sockets, rng.integers(-30, 30, (64, 100)), "uV")
    run = opened(path, montage="biosemi64", bad_channels={"01": ["A2", "Oz"]})
    # As on BioSemi's own chart of the cap.
    chart = {"A1": "Fp1", "A13": "C3", "A32": "CPz", "B16": "Cz", "B32": "O2"}
    assert {one: run.raw.ch_names[sockets.index(one)] for one in chart} == chart
    assert list(run.bad) == ["AF7", "Oz"]
    with pytest.warns(DataWarning, match="Only 64 of the 128"):
        opened(path, montage="biosemi128")


def test_a_code_is_found_however_its_number_is_written(tmp_path):
    table = tmp_path / "events.tsv"
    table.write_text("onset\tvalue\n1\t12\n4\t12.00\n7\t1.200000e+01\n10\t12.5\n")
    run = cleaned(saved(simulated(), tmp_path), {"events": table}, events={"a": "12"})
    assert run.facts["EpochOnsets"].tolist() == [1, 4, 7]


def test_an_unknown_type_of_channel_is_named(tmp_path):
    table = tmp_path / "channels.tsv"
    table.write_text("name\ttype\nFp1\tEGG\nCz\tEEG\nOz\tGSR\n")
    with pytest.warns(DataWarning, match="gives Fp1 a type"):
        cleaned(saved(simulated(), tmp_path), {"channels": table})
