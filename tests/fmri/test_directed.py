import json

import numpy as np
import pytest
from scipy.signal import lfilter

from brainloom import fmri
from brainloom.errors import InputError
from brainloom.fmri.direct_links import NOTHING, lagged_covariance, link_weights
from brainloom.fmri.frames import usable_frames
from brainloom.fmri.simulation import neural
from tests.support import brainloom, table, write_sheet


def network(*edges, regions=5):
    weights = np.zeros((regions, regions))
    for source, target, weight in edges:
        weights[source, target] = weight
    return weights


def skewed_people(rng, weights, people=16, frames=500):
    """Bursts that spread within a frame."""
    bursts = rng.exponential(size=(people, frames, len(weights)))
    return bursts @ np.linalg.inv(np.eye(len(weights)) - weights)


CHAIN_WITH_LOOP = network((3, 1, 0.5), (1, 0, 0.4), (0, 1, 0.4), (0, 4, 0.5))


@pytest.mark.parametrize(
    "weights",
    [
        CHAIN_WITH_LOOP,
        network((0, 1, 0.5), (0, 2, -0.5), (3, 2, 0.5), (2, 4, 0.5)),
        network((0, 1, 0.5), (0, 2, 0.5), (1, 2, 0.5)),
        network((2, 1, 0.5), (1, 2, -0.5), (1, 3, 0.5)),
    ],
    ids=["loop", "inhibition", "triangle", "cancelling loop"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_skew_gives_the_planted_network(rng, weights, sign):
    found = fmri.directed_network(sign * skewed_people(rng, weights))
    np.testing.assert_array_equal(found.edges, weights != 0)
    np.testing.assert_array_equal(found.linked, (weights != 0) | (weights.T != 0))


@pytest.mark.parametrize(
    "edges",
    [[(2, 0, 0.4), (0, 1, 0.4)], [(0, 1, 0.4), (0, 2, 0.4)], [(0, 1, 0.4), (0, 2, 0.15)]],
    ids=["chain", "common driver", "unequal driver"],
)
def test_lag_tells_a_chain_from_a_common_driver(rng, edges):
    weights = network(*edges, regions=3)
    found = fmri.directed_network([neural.autoregressive(weights, 600, rng) for _ in range(16)])
    np.testing.assert_array_equal(found.edges, weights != 0)
    assert found.linked.sum() == 4


def test_without_skew_or_lag_links_are_undecided(rng):
    people = rng.normal(size=(16, 300, 5)) @ np.linalg.inv(np.eye(5) - CHAIN_WITH_LOOP)
    found = fmri.directed_network(people)
    assert found.linked[0, 1] and not found.edges.any()


@pytest.mark.parametrize(("of_signal", "of_noise"), [(0.7, 0), (0, 0), (0.7, 0.7)])
def test_unequal_noise_gives_no_arrow(rng, of_signal, of_noise):
    arrows = []
    for _ in range(15):
        signal = lfilter([1], [1, -of_signal], rng.exponential(size=(20, 300, 1)), axis=1)
        noise = lfilter([1], [1, -of_noise], rng.normal(size=(20, 300, 2)), axis=1)
        found = fmri.directed_network(signal + noise * [1.2, 0.3])
        assert found.linked[0, 1]
        arrows.append(found.edges.any())
    assert sum(arrows) <= 2


def test_directions_that_the_halves_do_not_share_are_withheld(rng):
    weights = network((0, 1, 0.6), (2, 3, 0.6))
    people = skewed_people(rng, weights, 200)
    people[1::2] = skewed_people(rng, weights.T, 100) + 0.7 * rng.normal(size=(100, 500, 5))
    found = fmri.directed_network(people)
    assert found.p_direction[0, 1] < 0.05 and found.directions_repeat == 0
    assert found.linked.sum() == 4 and not found.edges.any()


def test_order_units_gaps_and_a_missing_region_change_nothing(rng):
    order = rng.permutation(5)
    people = skewed_people(rng, CHAIN_WITH_LOOP)[:, :, order] * [1, 1e4, 1e-3, 5, 2] + 100
    people[:8, 40:120] = np.nan
    people[3, :, 2] = np.nan
    found = fmri.directed_network([person[: 400 + 5 * n] for n, person in enumerate(people)])
    np.testing.assert_array_equal(found.edges, CHAIN_WITH_LOOP[np.ix_(order, order)] != 0)


def test_a_weight_is_the_correlation_of_residuals(rng):
    series = skewed_people(rng, CHAIN_WITH_LOOP, 1, 5000)[0]
    covariance = lagged_covariance(usable_frames(series))[:, :, None]
    weight = link_weights(covariance, np.array([[3, 0, 1, NOTHING, 4]]))[0, 0]
    design = np.c_[np.ones(5000), series[:, [1, 4]]]
    residuals = series[:, [3, 0]] - design @ np.linalg.lstsq(design, series[:, [3, 0]])[0]
    assert np.tanh(weight) == pytest.approx(np.corrcoef(residuals.T)[0, 1], abs=1e-3)


def test_bad_cohorts_are_refused(rng):
    people = list(rng.normal(size=(8, 50, 3)))
    for recordings, message in [
        (people[:5], "needs 6"),
        ([*people, people[0][:, :2]], "Recording 8 has 2 regions"),
        ([*people, people[0][:, 0]], "Recording 8.*frames x regions"),
        ([person[:, :1] for person in people], "two regions"),
    ]:
        with pytest.raises(InputError, match=message):
            fmri.directed_network(recordings)


@pytest.mark.parametrize("name", ["Network1_amp", "Network5_cont", "Network8_amp_cont"])
def test_feedback_simulations(data, name):
    with np.load(data / f"fmri/feedback_sims/{name}.npz") as stored:
        np.testing.assert_array_equal(
            fmri.directed_network(stored["series"]).edges, stored["truth"]
        )


def test_a_run_writes_the_links_and_tests_their_weights(tmp_path, rng):
    """One link is weaker in one group. Two people are relatives, and one lacks a region."""
    rows = []
    people = []
    for number in range(16):
        weights = CHAIN_WITH_LOOP.copy()
        weights[0, 4] = 0.35 if number % 2 else 0.7
        columns = [0, 1, 3, 4] if number == 0 else range(5)
        series = skewed_people(rng, weights, 1)[0][:, columns]
        header = "\t".join("abcde"[column] for column in columns)
        np.savetxt(tmp_path / f"{number}.tsv", series, delimiter="\t", header=header, comments="")
        rows.append({"participant_id": number, "kind": "timeseries", "path": f"{number}.tsv"})
        people.append(
            {"participant_id": number, "group": "xy"[number % 2], "family": min(number, 14)}
        )
    write_sheet(tmp_path / "participants.tsv", people)
    settings = "fmri.tr=2", "contrasts.column=group", "statistics.measures=directed"
    sheet = write_sheet(tmp_path / "sheet.tsv", rows)
    analyses = "--analysis", "directed", "statistics"
    brainloom("run", sheet, tmp_path / "out", *analyses, "--cores", "1", "--set", *settings)

    stem = tmp_path / "out/group/func/group_desc-directed_links"
    links = table(f"{stem}.tsv")
    assert set(zip(links.source, links.target, links.kind)) == {
        ("a", "b", "loop"),
        ("d", "b", "arrow"),
        ("a", "e", "arrow"),
    }
    assert json.loads(stem.with_suffix(".json").read_text())["Families"] == 15
    (path,) = tmp_path.glob("out/group/statistics/*measure-directed_tests.tsv")
    significant = table(path).query("p_fwe <= 0.05").set_index("feature").effect.abs()
    assert significant.idxmax() == "a ~ e" and "b ~ d" not in significant
    assert "c in 0.tsv" in (tmp_path / "out/report.html").read_text()
