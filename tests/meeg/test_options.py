"""The less usual ways through the workflow."""

import mne
import numpy as np
import pytest

from brainloom.meeg import simulation, spectra
from tests.meeg.support import saved, simulated
from tests.meeg.synthetic import dipole_fields, vectorview
from tests.meeg.test_workflow import SETTINGS, run
from tests.support import table

pytestmark = pytest.mark.slow


def scores(folder, split):
    path = folder / f"out/group/meeg/group_split-{split}_desc-decoding_scores.tsv"
    return table(path).set_index("model").accuracy


def test_known_participants_with_ica_own_positions_and_atoms_per_condition(tmp_path):
    rows = []
    for person in range(2):
        for number in range(2):
            anatomy = np.random.default_rng(person)
            rng = np.random.default_rng([person, number])
            raw = simulation.simulate_eeg(40, 160.0, 4e-6, anatomy, rng)
            places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
            blinks = 2e-4 * np.exp(-0.5 * ((raw.times % 3 - 1) / 0.08) ** 2)
            raw[:] = raw.get_data() + np.outer(np.exp((places[:, 1] - 0.11) / 0.03), blinks)
            raw.set_montage(None).rename_channels({n: f"X{n}" for n in raw.ch_names[2:]})
            path = saved(raw, tmp_path, f"{person}{number}")
            rows.append({"participant_id": person, "run": number, "path": path})
    lines = (f"{name} {x} {y} {z}\n" for name, (x, y, z) in zip(raw.ch_names, places))
    (tmp_path / "cap.sfp").write_text("".join(lines))
    options = {"ica": True, "ica_components": 8, "montage_file": "cap.sfp"}
    settings = SETTINGS | {
        "meeg": SETTINGS["meeg"] | options,
        "atoms": {"n_atoms": 3, "per_condition": True, "scope": "recording"},
        "decoding": SETTINGS["decoding"] | {"splits": "aware"},
    }
    run(tmp_path, rows, settings)
    assert scores(tmp_path, "aware")["rank1"] > 0.85
    own = tmp_path / "out/sub-0/meeg"
    cleaned = mne.io.read_raw(own / "sub-0_run-0_desc-clean_raw.fif")
    assert np.ptp(cleaned["Fp1"][0]) < 8e-5
    np.testing.assert_allclose([c["loc"][:3] for c in cleaned.info["chs"]], places, atol=1e-6)
    # Only targets evoke the parietal source, so only their strongest atom is that one.
    for condition, parietal in (("oddone", True), ("usual", False)):
        maps = table(own / f"sub-0_cond-{condition}_desc-atoms_topographies.tsv")
        assert ("P" in maps.channel[maps.iloc[:, 1].idxmax()][:2]) == parietal


def test_atoms_of_continuous_data(tmp_path):
    rows = [{"participant_id": "a", "path": saved(simulated(0, 60), tmp_path)}]
    run(tmp_path, rows, {"analyses": ["atoms"], "atoms": {"n_atoms": 3, "max_rate": 0.5}})
    maps = table(tmp_path / "out/sub-a/meeg/sub-a_desc-atoms_topographies.tsv")
    maps = maps.set_index("channel").loc[simulation.cap(160.0).ch_names]
    likeness = np.abs(simulation.planted_atoms(160.0).spatial @ maps.to_numpy())
    assert likeness.max(axis=1).min() > 0.9


def test_a_cohort_of_meg(tmp_path, rng):
    info = vectorview()
    rows = []
    field = dipole_fields(info, np.array([[0.04, 0, 0.08]]), np.array([[0, 1.0, 0]]))[0]
    sizes = np.where(np.array(info.get_channel_types()) == "mag", 1e-13, 2e-12)
    rate = round(info["sfreq"])
    onsets = 1 + 2 * np.arange(40)
    pattern = field / sizes
    for person in range(3):
        signals = rng.standard_normal((len(field), 82 * rate))
        for start in onsets[::2] * rate + rate // 4:
            bump = np.outer(pattern / pattern.std(), np.hanning(rate // 5))
            signals[:, start : start + rate // 5] += bump
        raw = mne.io.RawArray(signals * sizes[:, None], info)
        raw.set_annotations(mne.Annotations(onsets, 0, ["target", "standard"] * 20))
        rows.append({"participant_id": person, "path": saved(raw, tmp_path, person)})
    run(tmp_path, rows, SETTINGS | {"atoms": {"n_atoms": 1, "scope": "group"}})
    assert scores(tmp_path, "blind")["rank1"] > 0.85
    found = table(tmp_path / "out/group/meeg/group_desc-atoms_topographies.tsv").set_index(
        "channel"
    )
    planted = field[mne.pick_channels(info.ch_names, list(found.index), ordered=True)]
    assert abs(np.corrcoef(found.iloc[:, 0], planted)[0, 1]) > 0.9


def test_one_recording_is_decoded_within_itself(tmp_path):
    rows = [{"participant_id": "a", "path": saved(simulated(0, 80), tmp_path)}]
    decoding = SETTINGS["decoding"] | {"splits": "within", "baselines": ["tangent"]}
    run(tmp_path, rows, SETTINGS | {"analyses": ["decoding"], "decoding": decoding})
    folder = tmp_path / "out/group/meeg"
    found = table(folder / "group_split-within_desc-decoding_scores.tsv").set_index("model")
    assert found.auc["rank1"] > 0.8 and found.p["rank1"] < 0.01
    folds = table(folder / "group_split-within_desc-decoding_predictions.tsv").fold[:80]
    assert folds.tolist() == np.repeat([1, 2, 3, 4, 5], 16).tolist()


def test_the_group_analyses_run_on_eeg(tmp_path, rng):
    """Twins at rest. Patients have more alpha at Oz, and O1 follows it by a quarter cycle."""
    names = ["Fp1", "Fp2", "C3", "Cz", "C4", "O1", "Oz", "O2"]
    rows = []
    people = []
    for number in range(12):
        pair = number // 2
        ill = number % 2
        signals = rng.standard_normal((8, 4000))
        rhythm = spectra.analytic_band(rng.standard_normal((1, 4000)), 100, (8, 13))[0]
        signals[5:7] += 4 * ill * np.array([rhythm.imag, rhythm.real])
        raw = mne.io.RawArray(
            1e-5 * (1 + pair) ** 0.1 * signals, mne.create_info(names, 100, "eeg")
        )
        rows.append({"participant_id": f"p{number}", "path": saved(raw, tmp_path, number)})
        people.append(f"p{number}\tf{pair}\t{'MZ' if pair < 3 else 'DZ'}\t{'ab'[ill]}\n")
    header = "participant_id\tfamily\tzygosity\tgroup\n"
    (tmp_path / "participants.tsv").write_text(header + "".join(people))
    settings = {
        "analyses": ["statistics", "topology", "twins", "heritability"],
        "meeg": {"reference": "none", "find_bad_channels": False},
        "spectra": {"bands": {"alpha": [8, 13]}, "connectivity": "wpli"},
        "contrasts": {"ill": {"column": "group", "levels": ["b", "a"]}},
        "statistics": {"tfce": True},
        "topology": {"permutations": 99},
        "twins": {"permutations": 99},
        "heritability": {"measures": ["alphapower"], "bootstrap": 20, "measure_components": 1},
    }
    run(tmp_path, rows, settings)
    folder = tmp_path / "out/group"
    for measure, expected in (("power", {"O1", "Oz"}), ("wpli", {"O1 ~ Oz"})):
        tests = table(folder / f"statistics/group_contrast-ill_measure-alpha{measure}_tests.tsv")
        assert set(tests.feature[tests.p_fwe < 0.01]) == expected
    assert len(table(folder / "twins/group_edges.tsv")) == 28
    edges = table(folder / "topology/group_contrast-ill_stat-alphawpli_edges.tsv")
    assert edges.loc[edges.t.idxmax(), ["source", "target"]].tolist() == ["O1", "Oz"]
    assert list(folder.glob("heritability/*alphapower*"))
