import shutil

import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

from brainloom.areas.meeg.activations import encode_runs
from brainloom.areas.meeg.atoms import learn_dictionary
from brainloom.areas.meeg.decoding import read_cohort
from brainloom.areas.meeg.preprocessing import preprocess
from brainloom.areas.meeg.recordings import read_recording
from brainloom.areas.meeg.settings import AtomsSettings, MeegSettings
from brainloom.areas.meeg.tables import read_channels, read_component_labels, read_events
from brainloom.errors import DataWarning, InputError
from brainloom.io.files import write_json
from brainloom.meeg import channels, sensors
from brainloom.pipeline.check import check
from brainloom.pipeline.planning import discover
from tests.meeg.support import cleaned, saved, stored
from tests.support import write_sheet

CLASSES = {"yes": "target", "no": "standard"}
pytestmark = pytest.mark.filterwarnings("ignore::brainloom.errors.DataWarning")


@pytest.mark.parametrize(
    ("name", "good", "located"),
    [
        ("eeg_formats/test.vhdr", 26, True),
        ("eeg_formats/test.bdf", 66, True),
        ("eeg_formats/test_raw_2021.set", 3, False),
        ("eeg_formats/test_raw_event_duration.set", 1, True),
        ("meg_fif/141027_cropped_90Hz_raw.fif", 203, False),
        ("meg_fif/somMDYO-18av.ds_raw.fif", 151, True),
        ("eegmmidb/S001/S001R03.edf", 64, True),
    ],
)
def test_every_real_format_gives_atoms(data, tmp_path, name, good, located):
    run = stored(cleaned(data / "meeg" / name), tmp_path)
    settings = AtomsSettings(n_atoms=2, length=0.2)
    dictionary = learn_dictionary([run], None, settings, 0)
    assert (len(dictionary.sensors.names), dictionary.sensors.located) == (good, located)
    found = encode_runs([run], None, dictionary, settings)
    assert len(found.rates) == 2 and 0 < found.explained < 1
    if not located or good < 3:
        with pytest.raises(InputError, match="no sensor positions|at least 3"):
            sensors.to_harmonics(sensors.scalar_field(run.info)[0], 6)


def test_real_channels_markers_and_triggers(data):
    folder = data / "meeg" / "eeg_formats"
    run = cleaned(folder / "test.bdf", events={"go": 128}, epoch_end=0.1)
    assert channels.channels_of(run.raw, "eog") == ["REOG", "LEOG", "IEOG"]
    assert channels.channels_of(run.raw, "misc") == ["EXG1", "EXG5", "EXG8"]
    assert len(run.epochs) == 1
    run = cleaned(folder / "test.vhdr", events={"a": "S253", "b": "Stimulus/S255"}, epoch_end=0.2)
    assert run.facts["EventsOfClass"] == {"a": 2, "b": 5} and "Fp1" in run.raw.ch_names


def test_missing_and_truncated_files(data, tmp_path):
    for name in ("test.vhdr", "test.eeg", "test.vmrk"):
        shutil.copyfile(data / "meeg" / "eeg_formats" / name, tmp_path / name)
    for name in ("test.vmrk", "test.eeg"):
        (tmp_path / name).unlink()
        with pytest.raises(InputError, match=f"companion file {name}"):
            read_recording(tmp_path / "test.vhdr")
    (tmp_path / "test.eeg").symlink_to(tmp_path / "not fetched")
    with pytest.raises(InputError, match="is a link to a file that is not there"):
        read_recording(tmp_path / "test.vhdr")
    (tmp_path / "run.ds").mkdir()
    with pytest.raises(InputError, match=r"companion file run\.res4"):
        read_recording(tmp_path / "run.ds")
    for source in (data / "meeg").glob("*/*"):
        if source.suffix in (".bdf", ".fif", ".set"):
            for share in (0.001, 0.4, 0.9):
                content = source.read_bytes()
                (tmp_path / source.name).write_bytes(content[: int(share * len(content))])
                with pytest.raises(InputError, match=source.name):
                    read_recording(tmp_path / source.name)


def test_an_eeglab_file_without_its_fdt(data, tmp_path):
    content = loadmat(data / "meeg" / "eeg_formats" / "test_raw_2021.set")
    fields = {key: value for key, value in content.items() if not key.startswith("__")}
    savemat(tmp_path / "run.set", fields | {"data": "run.fdt"})
    with pytest.raises(InputError, match=r"companion file.*run\.fdt"):
        read_recording(tmp_path / "run.set")


def test_runs_that_order_their_classes_differently_are_joined_by_name(raw, tmp_path):
    paths = [tmp_path / f"sub-{name}_epo.fif" for name in "ab"]
    for path, classes in zip(paths, (CLASSES, dict(reversed(CLASSES.items())))):
        run = cleaned(saved(raw, tmp_path), events=classes)
        run.epochs.save(path)
        write_json(path.with_suffix(".json"), run.facts)
    first, second = read_cohort(paths, "auto").labels.reshape(2, -1)
    assert np.array_equal(first, second)


def test_bids_tables_give_events_bad_channels_and_positions(data, tmp_path):
    source = mne.io.read_raw(data / "meeg" / "eeg_formats" / "test.vhdr", verbose="error")
    source.set_montage("easycap-M1", match_case=False, verbose="error").info["bads"] = ["C3"]
    where = mne_bids.BIDSPath("01", task="a", root=tmp_path, datatype="eeg")
    mne_bids.write_raw_bids(source, where, verbose="error")
    (record,) = discover(str(tmp_path))
    run = preprocess(record, MeegSettings(events={"a": "Stimulus/S253"}, epoch_end=0.2), 0)
    assert run.facts["Positions"] == "electrodes.tsv" and len(run.epochs) == 2
    assert run.bad == {"C3": "marked in channels.tsv"}
    assert np.allclose(
        run.raw.info["chs"][0]["loc"][:3], source.info["chs"][0]["loc"][:3], atol=1e-4
    )


@given(
    st.sampled_from(["FC5", "Fp1", "Cz", "T10", "AFz"]),
    st.sampled_from([str.upper, str.lower, str.title]),
    st.sampled_from(["{}", "{}..", "EEG {}", "EEG {}-REF", " {}-A1", "{}-LE"]),
)
def test_untidy_names_share_a_key_that_bipolar_ones_lack(name, case, form):
    assert channels.name_key(form.format(case(name))) == name.casefold()
    assert channels.name_key(f"{name}-F7") != name.casefold()


def test_names_that_fit_the_template_by_accident_get_no_position(tmp_path, rng):
    names = mne.channels.make_standard_montage("biosemi128").ch_names
    raw = mne.io.RawArray(
        1e-5 * rng.standard_normal((128, 900)), mne.create_info(names, 100, "eeg")
    )
    assert cleaned(saved(raw, tmp_path)).facts["Positions"] is None
    assert cleaned(saved(raw, tmp_path), montage="biosemi128").raw.get_montage().ch_names == names
    with pytest.raises(InputError, match="Give the right cap"):
        cleaned(saved(raw, tmp_path), montage="biosemi64")


def test_filters_and_references(raw, tmp_path):
    def amplitude(run, frequency):
        signal, times = run.raw["Cz"]
        return 2e6 * abs(np.mean(signal * np.exp(2j * np.pi * frequency * times)))

    raw["Cz"] = raw["Cz"][0] + sum(1e-3 * np.sin(2 * np.pi * f * raw.times) for f in (10, 50, 77))
    as_it_is = {"find_bad_channels": False, "find_artefacts": False}
    run = cleaned(saved(raw, tmp_path), notch=50, low_pass=60, reference="oz", **as_it_is)
    assert amplitude(run, 10) == pytest.approx(1000, rel=0.02)
    assert amplitude(run, 50) < 30 and amplitude(run, 77) < 30 and not run.raw["Oz"][0].any()
    run = cleaned(saved(raw, tmp_path), low_pass=26)
    assert run.raw.info["sfreq"] == 80 and np.abs(run.raw.get_data().mean(axis=0)).max() < 1e-12


def test_bad_channels_are_found_and_repaired(raw, tmp_path, rng):
    clean = cleaned(saved(raw, tmp_path))
    raw["CP1"] = 0
    raw["Fz", 100] = np.nan
    raw["P4"] = 2e-4 * rng.standard_normal(raw.n_times)
    run = cleaned(saved(raw, tmp_path), bad_channels={"sub-01": "o1", "sub-02": "O2"})
    assert not clean.bad and set(run.bad) == {"CP1", "Fz", "P4", "O1"}
    for name in run.bad:
        assert np.corrcoef(run.raw[name][0], clean.raw[name][0])[0, 1] > 0.5
    assert cleaned(saved(raw, tmp_path), interpolate=False).raw.info["bads"] == ["Fz", "CP1", "P4"]


def test_events_from_three_sources_cut_the_same_epochs(raw, tmp_path):
    raw.crop(2)
    marks = [(one["onset"] - 2, one["description"]) for one in raw.annotations]
    expected = cleaned(saved(raw, tmp_path), events=CLASSES)
    assert expected.facts["EpochOnsets"] == pytest.approx([onset for onset, _ in marks])
    assert expected.epochs.get_data().shape == (11, 32, 240)
    table = tmp_path / "events.csv"
    table.write_text(
        "Onset;Trial type\n" + "".join(f"{o};{n}\n".replace(".", ",") for o, n in marks)
    )
    trigger = np.zeros((1, raw.n_times))
    for onset, name in marks:
        trigger[0, round(160 * onset) :][:5] = 7 if name == "target" else 3
    line = mne.io.RawArray(trigger, mne.create_info(["STI"], 160, "stim"), raw.first_samp)
    path = saved(raw.set_annotations(None).add_channels([line], force_update_info=True), tmp_path)
    for run in (
        cleaned(path, {"events": table}, events=CLASSES),
        cleaned(path, events={"yes": 7, "no": 3}),
    ):
        assert np.array_equal(run.epochs.events, expected.epochs.events)
        assert np.allclose(run.epochs.get_data("eeg"), expected.epochs.get_data(), atol=1e-12)


def test_gaps_and_artefacts_cost_only_their_own_epochs(raw, tmp_path):
    raw.crop(0.5).annotations.append(12.0, 0, "boundary")
    raw[:, 500:540] = 0
    raw[:, 1000:1010] = np.nan
    raw["Cz", 1400:1410] = 1e-3
    run = cleaned(saved(raw, tmp_path), events=CLASSES, reject={"eeg": 500}, find_artefacts=False)
    assert [bool(log) for log in run.epochs.drop_log] == [False] + [True] * 4 + [False] * 7
    spans = list(stored(run, tmp_path).stretches(np.arange(3)))
    assert [span.onsets[0] for span in spans] == pytest.approx([0, 3.375, 6.3125, 11.5], abs=0.01)
    with pytest.raises(InputError, match="All of its 12 epochs are rejected"):
        cleaned(saved(raw, tmp_path), events=CLASSES, reject={"eeg": 1})
    with pytest.raises(InputError, match=r"standard \(6\), target \(6\)"):
        cleaned(saved(raw, tmp_path), events={"a": "T1"})


def test_ica_removes_blinks_unless_a_table_says_otherwise(raw, tmp_path):
    blinks = 2e-4 * np.exp(-0.5 * ((raw.times % 3 - 1) / 0.08) ** 2)
    forward = np.array([channel["loc"][1] for channel in raw.info["chs"]])
    raw[:] = raw.get_data() + np.outer(np.exp((forward - forward.max()) / 0.03), blinks)
    path = saved(raw, tmp_path)
    table = tmp_path / "labels.tsv"
    run = cleaned(path, ica=True, ica_components=6)
    (number,) = run.ica.exclude
    assert np.ptp(run.raw["Fp1"][0]) < 8e-5 and run.components[number]["follows"] == "eyes"
    table.write_text(f"participant_id\tcomponent\tstatus\nsub-01\t{number}\tgood\n01\t5\tBad\n")
    run = cleaned(path, ica=True, ica_components=6, ica_labels=str(table))
    assert run.ica.exclude == [5] and np.ptp(run.raw["Fp1"][0]) > 1.2e-4


@pytest.mark.parametrize(
    ("row", "message"), [("3500\tstandard", "outside the recording"), ("5\tStandard", "spells")]
)
def test_onsets_in_milliseconds_and_misspelt_events_are_noticed(raw, tmp_path, row, message):
    (tmp_path / "events.tsv").write_text(f"onset\ttrial_type\n0\ttarget\n{row}\n")
    with pytest.warns(DataWarning, match=message):
        cleaned(saved(raw, tmp_path), {"events": tmp_path / "events.tsv"}, events=CLASSES)


def test_check_lists_every_fault(raw, tmp_path):
    saved(raw, tmp_path, "a")
    saved(raw.copy().set_montage(None).rename_channels(lambda name: f"x{name}"), tmp_path, "b")
    rows = "".join(f"{name}\tmeeg\t{name}_raw.fif\n" for name in "abc")
    (tmp_path / "samples.tsv").write_text(f"participant_id\tkind\tpath\n{rows}")
    meeg = {"events": CLASSES | {"rare": "novel"}, "bad_channels": {"sub-z": "Cz"}}
    values = {"input": str(tmp_path), "analyses": ["atoms", "decoding"], "meeg": meeg}
    lines, passed = check(values | {"atoms": {"length": 3}, "decoding": {"splits": "aware"}}, [])
    for fault in (
        "longer than the epoch",
        "two or more sessions or runs",
        "'sub-z' matches no recording",
        "b_raw.fif: There are no sensor positions",
        "c_raw.fif: does not exist",
        "'rare' has no events in any recording. The events are: standard (12), target (12)",
    ):
        assert fault in "\n".join(lines) and not passed


@given(
    st.lists(
        st.lists(
            st.sampled_from(["1", "-2.5", "n/a", "", "bad", "x y", "EEG", "1e999"]), max_size=8
        ),
        max_size=4,
    )
)
def test_table_readers_read_or_refuse(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.tsv"
    header = ["onset", "trial_type", "name", "type", "status", "participant_id", "component"]
    path.write_text("\n".join(map("\t".join, [header, *rows])))
    for read, holds in (
        (read_events, lambda events: all(np.isfinite(one.onset) for one in events)),
        (read_channels, lambda found: len(found[1]) <= len(rows)),
        (read_component_labels, lambda labels: all(one.component == 1 for one in labels)),
    ):
        try:
            assert holds(read(path))
        except InputError as error:
            assert error.path == str(path)


def test_check_names_the_run_that_is_too_short_for_a_spectrum(raw, tmp_path):
    runs = {"long": raw, "brief": raw.copy().crop(0, 9)}
    rows = [
        {"participant_id": name, "kind": "meeg", "path": saved(one, tmp_path, name)}
        for name, one in runs.items()
    ]
    sheet = write_sheet(tmp_path / "s.tsv", rows)
    values = {"spectra": {"epoch_length": 10}}
    lines, passed = check({"input": str(sheet), "analyses": ["spectra"], **values}, [])
    (line,) = (line for line in lines if "shorter than one epoch" in line)
    assert passed and line.endswith(f"({rows[1]['path'].name})")


def test_check_says_how_runs_were_read_and_which_tasks_there_are(raw, tmp_path):
    rows = [
        {"participant_id": "a", "task": task, "kind": "meeg", "path": saved(raw, tmp_path, task)}
        for task in ("eo", "ec")
    ]

    def said(**meeg):
        values = {"input": str(write_sheet(tmp_path / "s.tsv", rows)), "meeg": meeg}
        return "\n".join(check(values | {"analyses": ["spectra"]}, [])[0])

    text = said(classes_from="task", events={"open": "eo", "closed": "ec"})
    assert f"2 runs: {raw.duration:.4g} s; channels 32 eeg, at {raw.info['sfreq']:g} Hz." in text
    assert "Epochs kept: closed ({0}), open ({0}).".format(int(raw.duration // 2)) in text
    text = said(classes_from="task", events={"open": "EO", "closed": "ec"})
    assert "1 problem\n" in text and "Did you mean 'eo'?" in text
    assert "set meeg.classes_from: task" in said(events={"open": "eo", "closed": "ec"})
