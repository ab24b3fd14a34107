"""For each kind of change, exactly the expected rules are redone, over all analyses.

The results are empty placeholders that Snakemake has recorded as up to date, so that each case
costs one dry run.
"""

import os
import shutil

import pytest
import yaml

from brainloom.config.loading import assignment, merged, read_config
from tests.support import ROOT, planned, snakemake


def rules(*texts):
    return {name for text in texts for name in text.split()}


NETWORKS = "find_networks compare_networks report_networks"
TOPOLOGY = "betti_curves compare_topology compare_edges report_topology"
DIRECTED = "estimate_directed report_directed"
TWINS = "twin_heritability report_twins"
HERITABILITY = "fit_heritability report_heritability"
MATRICES = "estimate_connectivity threshold_connectivity"
MEANS = "group_connectivity test_leads threshold_group_connectivity report_connectivity"
STATISTICS = "test_measure_and_clusters gather_findings report_statistics report_features"
STORED = f"store_connectivity correlate_with_motion {STATISTICS}"
CLEANING = "clean_series fmri_quality report_fmri_quality"
COMPONENTS = "shape_gram shape_components report_shape"
ATOMS = "learn_group_atoms encode_atoms report_atoms"
DECODING = "train_decoder_folds train_decoder predict_decoder_folds report_decoding"
RECONSTRUCTION = "reconstruct_half reconstruct_all cryoem_maps cryoem_points cryoem_modes"
CRYOEM = "cryoem_between cryoem_difference cryoem_truth report_cryoem"

SETTINGS = {
    "cluster.partition=long": rules(),
    "connectivity.max_duration=9": rules(
        MATRICES, MEANS, STORED, NETWORKS, TOPOLOGY, "surrogate_edges report_twins"
    ),
    "connectivity.threshold.top_percent=5": rules(
        "threshold_connectivity threshold_group_connectivity report_connectivity"
    ),
    "fmri.min_frames=25": rules(
        *(CLEANING, MATRICES, MEANS, STORED, NETWORKS, TOPOLOGY, TWINS, HERITABILITY),
        "surrogate_edges connectivity_coordinates",
        "correlate_seeds store_seed report_seeds",
        DIRECTED,
        "wavelet_pairs wavelet_change wavelet_map report_wavelet",
    ),
    # One setting of each other analysis, all at once.
    "networks.density=8 topology.permutations=99 twins.permutations=99 wavelet.alpha=0.01": rules(
        NETWORKS,
        TWINS,
        "compare_topology report_topology",
        "wavelet_pairs wavelet_change wavelet_map report_wavelet",
    ),
    "heritability.bootstrap=50 atoms.n_atoms=2 cryoem.correlation_threshold=0.3": rules(
        HERITABILITY, ATOMS, "cryoem_points report_cryoem"
    ),
    "shape.steps=3 decoding.max_epochs=3 cryoem.starts=2 tissue.epochs=2": rules(
        *("register_shape", COMPONENTS, HERITABILITY, DECODING, RECONSTRUCTION, CRYOEM),
        "dmri_train dmri_infer_tissue dmri_verdict report_dmri",
        f"store_shape map_statistics {STATISTICS}",
        "fit_measure_heritability map_heritability",
    ),
    "fodf.epochs=2 microstructure.epochs=2 bundles.epochs=2": rules(
        "dmri_train dmri_infer_fodf dmri_infer_noddi dmri_infer_smt dmri_infer_bundles",
        "dmri_verdict report_dmri",
    ),
}


class Project:
    """A copy of the project, whose code may be edited, and its demo as placeholders."""

    def __init__(self, folder):
        self.folder = folder
        self.output = folder / "out"
        for name in ("src", "workflow", "config", "resources", "envs"):
            shutil.copytree(ROOT / name, folder / name)
        files = (ROOT / "config/demo.yaml", ROOT / "tests/whole/small_demo.yaml")
        self.config = merged(*map(read_config, files), {"output": str(self.output)})
        for line in self.snakemake("--summary").splitlines():
            if "\tmissing\t" in line:
                path = self.output / line.split("\t")[0]
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch() if path.suffix else path.mkdir()
        (self.output / "dataset_description.json").write_text('{"BrainloomFormatVersion": 1}')
        self.snakemake("--touch", "--forceall", "--cores", "64", "--scheduler", "greedy")

    def snakemake(self, *options, changes=()):
        config = self.folder / "config.yaml"
        config.write_text(yaml.safe_dump(merged(self.config, *map(assignment, changes))))
        search = [str(self.folder / "src"), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(search)}
        return snakemake("--configfile", config, *options, cwd=self.folder, env=environment)

    def redone(self, *changes):
        jobs = planned(self.snakemake("--dry-run", changes=changes))
        return {
            rule: n for rule, n in jobs.items() if rule not in ("all", "report", "describe_dataset")
        }


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("project"))


@pytest.mark.parametrize("changes", SETTINGS)
def test_a_setting(project, changes):
    assert set(project.redone(*changes.split())) == SETTINGS[changes]


@pytest.mark.parametrize(
    ("module", "addition", "expected"),
    [
        ("fmri/_filters.py", "# A remark.", rules()),
        ("meeg/_pursuit.py", "UNUSED = 1", rules()),
        ("meeg/_pursuit.py", "np.seterr(all='ignore')", rules(ATOMS)),
    ],
)
def test_code(project, module, addition, expected):
    path = project.folder / "src/brainloom" / module
    text = path.read_text()
    path.write_text(f"{text}\n{addition}\n")
    try:
        assert set(project.redone()) == expected
    finally:
        path.write_text(text)


def test_an_excluded_subject_redoes_only_group_steps(project):
    assert set(project.redone("exclude=[sub-002]")) == rules(
        MEANS, STORED, NETWORKS, TOPOLOGY, TWINS, "fmri_quality report_fmri_quality"
    ) | rules(DIRECTED, "store_seed report_seeds")


def test_a_changed_simulated_file_is_redone_with_what_follows(project):
    path = next(project.output.glob("sourcedata/sub-virus02/*/*.star"))
    before = path.stat()
    path.write_text("changed")
    try:
        jobs = project.redone()
        # A simulated dataset's participants table is written anew with it.
        table = "simulate compare_networks compare_topology compare_edges test_leads"
        readers = rules(
            table, "report_connectivity report_networks report_topology", TWINS, HERITABILITY
        )
        readers |= rules(
            "test_measure test_measure_and_clusters map_statistics gather_findings",
            "report_statistics fit_measure_heritability map_heritability",
            DIRECTED,
        )
        steps = rules("simulate_particles prepare_particles", RECONSTRUCTION, CRYOEM)
        assert set(jobs) == steps | readers
    finally:
        path.write_text("")
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
