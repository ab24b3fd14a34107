"""Responses to events, against MNE's averages and its spatio-temporal test."""

import mne
import numpy as np
import pytest
import yaml
from scipy import sparse

from brainloom.areas.meeg.evoked import measure_responses
from brainloom.areas.meeg.measures import sensor_space
from brainloom.areas.meeg.report_evoked import add_task
from brainloom.areas.meeg.responses import sensor_time_space
from brainloom.meeg import courses, simulation
from brainloom.meeg.sensors import sensors_of
from brainloom.pipeline.planning import make_plan
from brainloom.report.section import Section
from brainloom.stats import clusters
from brainloom.stats.features import fitted_pieces, scheme_for
from brainloom.stats.regression import Regression
from tests.meeg import faults
from tests.meeg.support import cleaned, saved, simulated, stored
from tests.support import brainloom, table, write_sheet

CLASSES = {"odd": "target", "usual": "standard", "any": ["target", "standard"]}


def responses_of(raw, folder, classes, without_evoked=False, **window):
    window = {"epoch_start": -0.2, "epoch_end": 1.0, "baseline": None} | window
    run = cleaned(saved(raw, folder), events=classes, **window)
    files = [stored(run, folder)], [stored(run, folder, True, **window)]
    bands = {"alpha": (8, 13)}
    return run, *measure_responses(*files, list(classes), "auto", bands, without_evoked)


@pytest.mark.parametrize("start", [-0.2, 0.0])
def test_averages_are_mnes_also_of_classes_that_overlap(tmp_path, start):
    """Epochs that begin at the event get their baseline from the continuous data."""
    run, _, averages = responses_of(simulated(0, 20, 120.0), tmp_path, CLASSES, epoch_start=start)
    events, codes = mne.events_from_annotations(run.raw)
    epochs = mne.Epochs(run.raw, events, codes, -0.2, 1 - 1 / 120, baseline=(None, 0))
    for average, (name, marks) in zip(averages, CLASSES.items(), strict=True):
        expected = epochs[marks].average()
        assert (average.comment, average.nave) == (name, expected.nave)
        np.testing.assert_allclose(average.times, expected.times)
        np.testing.assert_allclose(average.data, expected.data, atol=1e-11)
    assert [len(run.epochs[name]) for name in CLASSES] == [10, 10, 20]


@pytest.mark.parametrize(("people", "shared"), [("abcde", True), ("abcdd", False)])
def test_the_average_of_five_people_may_be_shared(tmp_path, people, shared):
    responses = responses_of(simulated(0, 8), tmp_path, CLASSES)[1]
    section = Section("Responses")
    add_task(section, None, [responses] * 5, list(people), [], {"late": (0.3, 0.5)})
    figures = [block for block in section.blocks if block["type"] == "figure"]
    assert [block["of_group"] for block in figures] == [shared] * 2


def test_power_over_time_with_and_without_the_evoked_response(tmp_path, rng):
    """From 0.5 s on, an ongoing rhythm halves, and elsewhere one starts in phase with the event."""
    raw = faults.resting(rng, 200)
    onsets = np.arange(2, 198, 3)
    after = ((raw.times - 2) % 3 > 0.5) & ((raw.times - 2) % 3 < 2)
    ongoing = np.where(after, 0.5, 1) * np.sin(2 * np.pi * 10.37 * raw.times)
    locked = after * np.sin(2 * np.pi * 10 * raw.times)
    raw[:] = 0.2 * raw.get_data()
    raw[["C3", "Oz"]] = raw.get_data(["C3", "Oz"]) + 2e-5 * np.array([ongoing, locked])
    raw.set_annotations(mne.Annotations(onsets, 0, "go"))
    options = {"epoch_start": -0.5, "epoch_end": 1.5, "reference": "none"}
    options |= {"find_bad_channels": False}
    for induced in (False, True):
        responses = responses_of(raw, tmp_path, {"go": "go"}, induced, **options)[1]
        course = responses.courses["go", "alphachange"]
        late = courses.window_mean(course.mean, course.times, (1, 1.4))
        change = dict(zip(responses.sensors.names, late))
        assert change["C3"] == pytest.approx(-6.02, abs=0.3)
        assert abs(change["Oz"]) < 1.5 if induced else change["Oz"] > 15


def test_clusters_are_those_of_mnes_spatio_temporal_test(rng):
    sensors = sensors_of(simulation.cap(100), "eeg")[0]
    values = rng.standard_normal((10, 32, 20))
    values[:, sensors.positions[:, 1] < -0.04, 5:12] += 1.2
    space = sensor_time_space(sensors, np.arange(20) / 100)
    flat = values.reshape(10, -1)
    scheme = scheme_for(flat, Regression.of(None, count=10), 2000, rng)
    graph = clusters.Neighbours(space.pairs(), flat.shape[1])
    ours = clusters.find_clusters(list(fitted_pieces(flat, scheme)), scheme, graph, 2.5)

    pairs = sensor_space(sensors, "vector").sensor_pairs
    adjacency = sparse.coo_array((np.ones(len(pairs)), pairs.T), (32, 32))
    _, masks, p_values, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        values.swapaxes(1, 2),
        2.5,
        "all",
        adjacency=adjacency + adjacency.T,
        t_power=0,
        out_type="mask",
    )
    assert len(masks) == len(ours.sizes) > 5 and p_values.min() < 0.01
    for mask, p in zip(masks, p_values):
        (label,) = np.unique(ours.labels[mask.T.ravel()])
        assert ours.sizes[label - 1] == mask.sum()
        assert ours.p_fwe[label - 1] == pytest.approx(p, abs=0.005)


def test_settings_that_allow_no_response(tmp_path):
    (tmp_path / "a.edf").touch()
    write_sheet(tmp_path / "samples.tsv", [{"participant_id": 1, "kind": "meeg", "path": "a.edf"}])

    def obstacle(analysis, **values):
        return make_plan({"input": str(tmp_path)} | values).obstacle(analysis)

    meeg = {"events": CLASSES}
    assert "follow no event" in obstacle("evoked", meeg={"fixed_length": True})
    assert "in seconds" in obstacle("evoked", meeg=meeg, evoked={"windows": {"p3": [300, 500]}})
    assert "share standard, target" in obstacle("decoding", meeg=meeg)


def test_a_study_finds_the_planted_response(tmp_path):
    """Two sampling rates, one person without Oz, and classes that overlap."""
    rows = []
    for person in range(7):
        raw = simulated(person, 24, (160.0, 100.0)[person % 2])
        raw.drop_channels([] if person else ["Oz"])
        rows.append(
            {"participant_id": person, "kind": "meeg", "path": saved(raw, tmp_path, person)}
        )
    people = [{"participant_id": person, "site": "ab"[person % 2]} for person in range(7)]
    settings = {
        "analyses": ["evoked", "statistics"],
        "participants": str(write_sheet(tmp_path / "participants.tsv", people)),
        "meeg": {"events": CLASSES, "epoch_start": -0.2, "epoch_end": 0.9},
        "evoked": {"windows": {"spike": [0.53, 0.57]}},
        "contrasts": {"oddball": {"conditions": ["odd", "usual"]}, "sites": {"column": "site"}},
        "statistics": {"measures": ["evoked", "spikeamplitude"], "cluster_threshold": 3},
    }
    config = tmp_path / "config.yaml"
    config.write_text(yaml.safe_dump(settings))
    output = tmp_path / "out"
    sheet = write_sheet(tmp_path / "samples.tsv", rows)
    brainloom("run", sheet, output, "--config", config, "--cores", 1)

    average = mne.read_evokeds(output / "sub-1/meeg/sub-1_desc-evoked_ave.fif", "odd")
    amplitudes = table(output / "sub-1/meeg/sub-1_desc-evoked_amplitudes.tsv")
    at_pz = amplitudes.query("condition == 'odd' and channel == 'Pz'").amplitude.item()
    assert at_pz == pytest.approx(1e6 * average.crop(0.53, 0.57).get_data("Pz").mean(), abs=1e-3)
    name = "group/statistics/group_contrast-oddball_measure-{}_tests.tsv"
    tests = table(output / name.format("evoked")).set_index("feature")
    assert tests.effect.idxmax() == "Pz at 550.0 ms" and tests.p_cluster.min() < 0.05
    assert table(output / name.format("spikeamplitude")).set_index("feature").p_fwe["Pz"] < 0.05
    report = (output / "report.html").read_text()
    for text in ("largest at Pz, 550 ms", "site: a", "rejected of any", "A row is a sensor"):
        assert text in report
