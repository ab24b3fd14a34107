import json

import numpy as np
import pytest
import yaml
from scipy.stats import ttest_ind

from brainloom import fmri, stats, topology
from brainloom.fmri.simulation.cohorts import modular_correlation, module_labels
from tests.support import brainloom, matrix, planned, smooth_series, snakemake, table, write_sheet

NAMES = [f"<r{number}>" for number in range(12)]
ASKED = ("--analysis", "topology", "networks", "twins")


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Six pairs of twins in two groups. One twin lacks the last region."""
    folder = tmp_path_factory.mktemp("twins")
    rng = np.random.default_rng(0)
    rows = []
    people = []
    series = []
    for number in range(12):
        name = f"{number:03d}"
        patient = number % 2
        network = modular_correlation(module_labels(12, 2), patient) + 0.2 * patient
        series.append(np.round(rng.multivariate_normal(np.zeros(12), network, 150), 6))
        series[-1][:, 11] *= number != 5
        np.savetxt(
            folder / f"{name}.csv", series[-1], "%f", ",", header=",".join(NAMES), comments=""
        )
        rows.append({"participant_id": name, "kind": "timeseries", "path": f"{name}.csv", "tr": 2})
        people.append(
            {
                "participant_id": name,
                "group": "AB"[patient],
                "Family_ID": number // 2,
                "ZygosityGT": "MZ" if number < 6 else "DZ",
            }
        )
    write_sheet(folder / "sheet.tsv", rows)
    write_sheet(folder / "participants.tsv", people)
    known = [{"region": name, "network": "xy"[number // 6]} for number, name in enumerate(NAMES)]
    config = {
        "contrasts": {"ba": {"column": "group", "levels": ["B", "A"], "family": False}},
        "topology": {"edgewise": ["correlation", "pcorr"]},
        "networks": {
            "known": str(write_sheet(folder / "known.tsv", known)),
            "density": 40,
            "splits": 3,
            "flow_percent": 10,
            "surrogates_for": ["005"],
            "surrogates": 39,
        },
        "twins": {"max_frequency": 1},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    brainloom("run", "sheet.tsv", "out", "--config", "config.yaml", *ASKED, cwd=folder)
    return folder, np.array([np.corrcoef(one[:, :11].T) for one in series])


def test_topology_and_edges(cohort):
    folder, networks = cohort
    stem = folder / "out/group/topology/group"
    expected = topology.compare_groups(networks[1::2], networks[::2])
    tests = table(f"{stem}_contrast-ba_tests.tsv")
    assert tests.p_permutation[:2].tolist() == pytest.approx([expected.p_betti0, expected.p_betti1])
    assert tests.value[:2].tolist() == pytest.approx(list(expected.distances.values()))
    edges = table(f"{stem}_contrast-ba_stat-correlation_edges.tsv")
    assert edges.n.value_counts().to_dict() == {12: 55, 11: 11}
    edges = edges[edges.n == 12]
    values = networks[:, edges.source.map(NAMES.index), edges.target.map(NAMES.index)]
    z = np.arctanh(values)
    np.testing.assert_allclose(edges.t, ttest_ind(z[1::2], z[::2]).statistic)
    np.testing.assert_allclose(edges["first"], values[1::2].mean(axis=0))
    directed = table(f"{stem}_contrast-ba_stat-pcorr_edges.tsv")
    sizes = matrix(f"{stem}_contrast-ba_stat-pcorr_desc-cohensd_relmat.tsv")
    assert (
        len(directed) == 132
        and sizes.loc[directed.source[0], directed.target[0]] == directed.cohens_d[0]
    )
    curve = table(f"{stem}_betti.tsv")
    expected = topology.betti_curves(networks.mean(axis=0), curve.threshold + 1e-9)
    np.testing.assert_array_equal([curve.betti0, curve.betti1], expected)
    with open(f"{stem}_contrast-ba_tests.json") as stream:
        sidecar = json.load(stream)
    assert sidecar["MissingRegions"] == ["<r11>"] and sidecar["Permutations"] == 924


def test_twins(cohort):
    folder, networks = cohort
    one = networks[0:6:2, 0, 1]
    other = networks[1:6:2, 0, 1]
    found = matrix(folder / "out/group/twins/group_stat-mz_relmat.tsv").iloc[0, 1]
    assert found == pytest.approx(np.corrcoef([*one, *other], [*other, *one])[0, 1])


def test_networks_and_the_report(cohort):
    folder, _ = cohort
    found = table(folder / "out/group/networks/group_communities.tsv")
    assert found.community.tolist() == [1] * 6 + [2] * 5 and "".join(found.network) == "xxxxxxyyyyy"
    tests = table(folder / "out/group/networks/group_contrast-ba_tests.tsv")
    flows = table(folder / "out/group/networks/group_flows.tsv")
    assert flows.flow.value_counts().to_dict() == {"fastest": 11, "slowest": 11}
    assert tests.measure[0] == "strength" and tests.difference[0] > 0 and tests.p_fwe[0] < 0.01
    edges = table(folder / "out/sub-005/func/sub-005_stat-pcorr_desc-surrogates_edges.tsv")
    own = matrix(folder / "out/sub-005/func/sub-005_stat-pcorr_relmat.tsv")
    assert edges.strength[0] == pytest.approx(own.loc[edges.source[0], edges.target[0]])
    assert len(edges) == 110 and edges.p_fwe[0] == 1 / 40
    page = (folder / "out/report.html").read_text()
    for text in (
        "B (6) versus A (6)",
        "3 MZ and 3 DZ",
        "exclude sub-005",
    ):
        assert text in page
    assert "<r1>" not in page


def test_a_changed_setting_redoes_only_its_own_rules(cohort):
    command = ("run", "sheet.tsv", "out", "--config", "config.yaml", *ASKED)
    said = brainloom(*command, "--set", "topology.distances=l2", "--", "-n", cwd=cohort[0])
    assert set(planned(said)) - {"all", "report", "describe_dataset"} == {
        "compare_topology",
        "report_topology",
    }


def test_every_fault_is_told_before_any_job(cohort):
    wrong = ("--set", "contrasts.column=grp", "--set", "exclude=011")
    said = brainloom("run", "sheet.tsv", "no", *wrong, *ASKED, cwd=cohort[0], ok=False)
    assert "Did you mean 'group'" in said and "no co-twin" in said and said.count("error:") == 2


def test_the_simulated_twins_carry_what_was_planted(tmp_path):
    config = {"output": str(tmp_path), "simulation": {"twins": {"mz_pairs": 30, "dz_pairs": 30}}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    snakemake("simulate_twins", "--configfile", tmp_path / "config.yaml", "--cores", "1")
    people = table(tmp_path / "sourcedata/truth/twins_participants.tsv")
    paths = (next(tmp_path.glob(f"sourcedata/{name}/func/*.tsv")) for name in people.participant_id)
    networks = np.array([fmri.cosine_connectivity(table(path), 2) for path in paths])
    patient = np.tile((people.group == "patient")[::2].to_numpy()[:, None], (2, 1, 1))
    identical = (people.zygosity == "MZ")[::2]
    found = stats.twin_correlations(networks[::2], networks[1::2], identical, covariates=patient)
    truth = matrix(tmp_path / "sourcedata/truth/group_task-twins_heritability.tsv").to_numpy()
    for level in (0.2, 0.8):
        assert found.falconer[truth == level].mean() == pytest.approx(level, abs=0.1)


def test_the_smallest_input_passes_through_the_default_analyses(tmp_path, rng):
    np.savetxt(tmp_path / "a.csv", smooth_series(rng, 60, 2), delimiter=",")
    row = {"participant_id": "1", "kind": "timeseries", "path": "a.csv", "tr": 2}
    brainloom("run", write_sheet(tmp_path / "sheet.tsv", [row]), tmp_path / "out")
    assert table(tmp_path / "out/group/topology/group_betti.tsv").betti0.tolist() == [1, 2]
    page = (tmp_path / "out/report.html").read_text()
    assert "No groups were compared" in page and "No community has 4 regions" in page
