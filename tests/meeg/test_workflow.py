import mne
import numpy as np
import pytest
import yaml

from brainloom.areas.meeg.area import AREA
from brainloom.areas.meeg.decoding import read_cohort, train_model
from brainloom.areas.meeg.models import load_decoders
from brainloom.areas.meeg.settings import DecodingSettings
from brainloom.io.files import read_json, read_sidecar
from tests.meeg.support import saved, simulated
from tests.support import brainloom, planned, table, write_sheet

SETTINGS = {
    "analyses": ["atoms", "decoding"],
    "meeg": {
        "events": {"odd one": "target", "usual": "standard"},
        "epoch_end": 1.0,
        "low_pass": 26,
    },
    "atoms": {"n_atoms": 3},
    "decoding": {"baselines": ["csp"], "max_epochs": 8},
}


def run(folder, rows, settings, *more):
    (folder / "config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    sheet = write_sheet(folder / "samples.tsv", [{"kind": "meeg", **row} for row in rows])
    return brainloom(
        "run", sheet, folder / "out", "--config", folder / "config.yaml", "--cores", 1, *more
    )


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Three participants who differ in sampling rate, channels, their order and their names."""
    folder = tmp_path_factory.mktemp("an eeg cohort")
    raws = [simulated(seed, 50, rate) for seed, rate in enumerate((160.0, 250.0, 72.0))]
    raws[1].drop_channels(["Pz", "C3"]).set_montage(None).rename_channels(lambda n: f"{n.upper()}.")
    raws[2].reorder_channels(raws[2].ch_names[::-1])
    rows = [{"participant_id": n, "path": saved(raw, folder, n)} for n, raw in zip("abc", raws)]
    run(folder, rows, SETTINGS)
    return folder, rows


def test_a_mixed_cohort_is_decoded_and_decomposed(cohort):
    output = cohort[0] / "out"
    scores = table(output / "group/meeg/group_split-blind_desc-decoding_scores.tsv").set_index(
        "model"
    )
    assert scores.accuracy["rank1"] > 0.85 > scores.accuracy["eyes"] and scores.p["rank1"] < 0.01
    predictions = table(output / "group/meeg/group_split-blind_desc-decoding_predictions.tsv")
    own = predictions[predictions.model == "rank1"]
    assert np.mean(own["class"] == own.predicted) == pytest.approx(scores.accuracy["rank1"])
    assert len(own) == 150 and own.groupby("fold").participant_id.nunique().tolist() == [1] * 3
    assert len(mne.read_epochs(output / "sub-b/meeg/sub-b_desc-clean_epo.fif")["odd one"]) == 25

    maps = table(output / "group/meeg/group_desc-atoms_topographies.tsv").set_index("channel")
    events = table(output / "sub-b/meeg/sub-b_desc-atoms_events.tsv")
    spikes = events[events.trial_type == maps.loc["Pz"].idxmax()].nlargest(15, "amplitude")
    assert np.mean(spikes.condition == "odd one") > 0.8
    assert spikes.latency.median() == pytest.approx(0.3, abs=0.05)
    assert np.allclose(
        (spikes.onset - spikes.latency - 1) / 2.5, np.round(spikes.onset / 2.5 - 0.5), atol=0.01
    )


def test_nothing_of_three_people_is_shared(cohort, tmp_path):
    output = cohort[0] / "out"
    paths = [path for pattern in AREA.shareable for path in (output / "group").glob(pattern)]
    assert len(paths) == len(AREA.shareable)
    for path in paths:
        assert read_sidecar(path)["Participants"] == ["sub-a", "sub-b", "sub-c"]
        assert "sub-" not in path.read_text() and "participant_id" not in path.read_text()
    for path in read_json(output / "logs/report/sections.txt")["sections"]:
        assert not any(block.get("of_group") for block in read_json(output / path)["blocks"])
    assert "no result of a group" in brainloom("share", output, tmp_path / "copy", ok=False)


def test_a_folds_model_owes_nothing_to_its_test_participant(cohort, tmp_path):
    output = cohort[0] / "out"
    data = read_cohort(sorted(output.glob("sub-*/meeg/*_epo.fif")), "auto")
    used = data.folds("blind", 10) != 0
    data.signals[0] *= 1000
    data.labels[~used] = 1 - data.labels[~used]
    settings = DecodingSettings(**SETTINGS["decoding"])
    options = {"seed": 0, "fold": 0, "device": "cpu", "checkpoints": tmp_path}
    for model in ("rank1", "csp", "eyes"):
        again = train_model(
            model, data, data.inputs(model, 6, model == "rank1"), used, True, settings, **options
        )
        path = output / f"group/meeg/group_split-blind_model-{model}_folds.npz"
        for name, values in load_decoders(path, "decoding folds")[1][0].weights.items():
            assert np.allclose(again.weights[name], values, rtol=1e-2, atol=1e-3)


def test_a_changed_setting_redoes_only_its_own_jobs(cohort):
    settings = SETTINGS | {"decoding": SETTINGS["decoding"] | {"max_frequency": 20}}
    jobs = planned(run(*cohort, settings, "--", "--dry-run"))
    assert jobs["train_decoder_folds"] == 1
    assert not {"preprocess_meeg", "fit_linear_folds", "learn_group_atoms"} & set(jobs)


def test_saved_models_apply_to_a_new_participant_with_half_the_channels(cohort, tmp_path):
    raw = simulated(9, 40, 200.0)
    models = cohort[0] / "out/group/meeg"
    settings = SETTINGS | {
        "atoms": {"dictionary": str(models / "group_desc-atoms_dictionary.npz")},
        "decoding": {"model": str(models / "group_model-rank1_decoder.npz")},
    }
    rows = [{"participant_id": "new", "path": saved(raw.pick(raw.ch_names[::2]), tmp_path)}]
    run(tmp_path, rows, settings)
    predictions = table(tmp_path / "out/sub-new/meeg/sub-new_model-rank1_predictions.tsv")
    accuracy = np.mean(predictions["class"] == predictions.predicted)
    assert accuracy > 0.8
    scores = table(tmp_path / "out/group/meeg/group_model-rank1_desc-applied_scores.tsv").iloc[0]
    assert scores.accuracy == pytest.approx(accuracy) and scores.p == pytest.approx(1 / 1001, 1e-3)
    assert f"is {accuracy:.2f} (p = 0.001)" in (tmp_path / "out/report.html").read_text()
    assert (
        table(tmp_path / "out/sub-new/meeg/sub-new_desc-atoms_events.tsv").trial_type.nunique() == 3
    )


def test_tasks_as_classes_where_nothing_is_there(tmp_path):
    rows = [
        {"participant_id": person, "task": task}
        | {"path": saved(simulated(2 * person + number, 8), tmp_path, f"{task}{person}")}
        for person in range(3)
        for number, task in enumerate(("eo", "ec"))
    ]
    meeg = {"classes_from": "task", "events": {"open": "eo", "closed": "ec"}, "epoch_end": 1.0}
    decoding = {"baselines": [], "max_epochs": 1}
    run(tmp_path, rows, {"analyses": ["decoding"], "meeg": meeg, "decoding": decoding})
    report = (tmp_path / "out/report.html").read_text()
    assert "does not tell the classes" in report and "too few arrangements" in report
    assert "no significant difference in band power" in report
    assert f"{6 * int(simulated(0, 8).duration)} epochs kept" in report


def test_the_files_that_a_header_names_are_inputs(tmp_path):
    """A BrainVision marker file under another name, and the later parts of a split FIF file."""
    signals = 10 * np.random.default_rng(0).standard_normal((7500, 4))
    signals.astype("<f4").tofile(tmp_path / "a.eeg")
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    channels = "".join(
        f"Ch{n}={name},,1,µV\n" for n, name in enumerate(("Fz", "Cz", "Pz", "Oz"), 1)
    )
    (tmp_path / "a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=mended.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=4\nSamplingInterval=4000\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{channels}"
    )

    def write_markers(count):
        marks = "".join(f"Mk{n}=Stimulus,S  1,{500 * n},1,0\n" for n in range(1, count + 1))
        head = f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        (tmp_path / "mended.vmrk").write_text(head + marks)

    write_markers(12)
    raw = mne.io.read_raw(tmp_path / "a.vhdr", preload=True, verbose="error")
    parts = mne.concatenate_raws([raw.copy() for _ in range(12)], verbose="error").save(
        tmp_path / "b_raw.fif", split_size="2MB", verbose="error"
    )
    files = {"a": "a.vhdr", "b": "b_raw.fif"}
    rows = [{"participant_id": name, "kind": "meeg", "path": path} for name, path in files.items()]
    arguments = ["run", write_sheet(tmp_path / "samples.tsv", rows), tmp_path / "out"]
    arguments += ["--set", "meeg.events.tone=Stimulus/S  1", "--"]
    arguments += [f"sub-{name}/meeg/sub-{name}_desc-clean_epo.fif" for name in files]
    brainloom(*arguments)
    assert not planned(brainloom(*arguments, "-n"))
    write_markers(6)
    with open(parts[-1], "r+b") as stream:
        stream.seek(-2000, 2)
        stream.write(b"\0\0")
    assert len(parts) > 1 and planned(brainloom(*arguments, "-n")) == {"preprocess_meeg": 2}
