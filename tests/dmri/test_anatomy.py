"""QSIPrep's anatomy, and the way from maps to measures."""

import json

import nibabel as nib
import numpy as np
import pytest

from brainloom.areas.dmri.anatomy import chosen_codes, open_labels, place_regions, tissues_in_scan
from brainloom.areas.dmri.discovery import find_dmri
from brainloom.areas.dmri.images import Grid, open_volumes, write_map
from brainloom.areas.dmri.regions import collect_connectomes, collect_means
from brainloom.areas.dmri.transforms import Displacements, read_transform, write_transform
from brainloom.dmri.connectome import summarise_streamlines
from brainloom.dmri.simulation import signal
from brainloom.errors import InputError
from brainloom.io.files import sidecar_of
from brainloom.io.tables import write_matrix
from brainloom.io.tree import Tree
from tests.dmri.scans import phantom_scan, voxels, write_series
from tests.support import brainloom, methods_of, snakemake, table

GRID = Grid((12, 4, 4), np.eye(4))
EVERYWHERE = np.ones(GRID.shape, bool)
X = np.indices(GRID.shape)[0]
SCAN = "sub-01_space-ACPC_desc-preproc_dwi.nii.gz"


def image(path, values, code=1, **sidecar):
    write_map(path, np.ravel(values), Grid(GRID.shape, np.eye(4), code), EVERYWHERE)
    sidecar_of(path).write_text(json.dumps(sidecar))
    return str(path)


def shift(path, millimetres):
    vectors = np.zeros((40, 4, 4, 3)) + [millimetres, 0, 0]
    affine = nib.affines.from_matvec(np.eye(3), [-14, 0, 0])
    write_transform(path, [Displacements(vectors, affine)])
    return str(path)


def test_qsipreps_files_are_found_for_each_visit(tmp_path):
    names = {
        "segmentation": "anat/sub-1_space-ACPC_desc-aseg_dseg.nii.gz",
        "to_template": "anat/sub-1_from-ACPC_to-MNI152NLin2009cAsym_mode-image_xfm.h5",
        "from_template": "anat/sub-1_from-MNI152NLin2009cAsym_to-ACPC_mode-image_xfm.h5",
        "confounds": "ses-2/dwi/sub-1_ses-2_desc-confounds_timeseries.tsv",
        "quality": "ses-2/dwi/sub-1_ses-2_space-ACPC_desc-image_qc.tsv",
    }
    others = [
        "ses-2/dwi/sub-1_ses-2_space-ACPC_desc-preproc_dwi.nii.gz",
        "ses-1/anat/sub-1_ses-1_space-ACPC_desc-aseg_dseg.nii.gz",
        "anat/sub-1_space-ACPC_dseg.nii.gz",
        "anat/sub-1_space-MNI152NLin2009cAsym_dseg.nii.gz",
    ]
    folder = tmp_path / "sub-1"
    for name in (*names.values(), *others):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    (record,) = find_dmri(Tree(tmp_path))
    assert record.companions == {role: str(folder / name) for role, name in names.items()}


def test_a_transform_bends_before_its_affine_and_outside_its_field_not_at_all(tmp_path, rng):
    affine = np.vstack([rng.normal(size=(3, 4)), [0, 0, 0, 1]])
    slopes = rng.normal(size=(3, 3))
    vectors = GRID.points(EVERYWHERE).reshape(*GRID.shape, 3) @ slopes
    write_transform(tmp_path / "a.h5", [Displacements(vectors, GRID.affine), affine])
    points = np.array([[1.5, 2.25, 0.5], [50, 0, 0]])
    bent = points + points @ slopes * [[1], [0]]
    moved = read_transform(tmp_path / "a.h5").move(points)
    np.testing.assert_allclose(moved, nib.affines.apply_affine(affine, bent), atol=1e-4)


def test_an_atlas_is_warped_and_a_region_mostly_outside_the_mask_is_missing(tmp_path):
    atlas = open_labels(image(tmp_path / "space-MNI_dseg.nii.gz", 300 + X // 4))
    anatomy = {
        "to_template": shift(tmp_path / "from-ACPC_to-MNI_xfm.h5", 3),
        "from_template": shift(tmp_path / "from-MNI_to-ACPC_xfm.h5", -3),
    }
    regions = place_regions(atlas, [300, 301, 302], None, SCAN, anatomy, EVERYWHERE, GRID)
    assert regions.labels.codes[:, 0, 0].tolist() == [0] * 3 + [300] * 4 + [301] * 4 + [0]
    assert regions.missing == [302]
    with pytest.raises(InputError, match="Its transforms lead to MNI"):
        place_regions(atlas, [300], "Talairach", SCAN, anatomy, EVERYWHERE, GRID)


@pytest.mark.parametrize(("name", "code"), [("space-MNI_dseg", 1), ("tpl-MNI_dseg", 1), ("aal", 4)])
def test_labels_of_a_template_are_refused_without_a_transform(tmp_path, name, code):
    atlas = open_labels(image(tmp_path / f"{name}.nii.gz", 1 + X // 4, code))
    with pytest.raises(InputError, match="MNI"):
        place_regions(atlas, [1], None, SCAN, {}, EVERYWHERE, GRID)
    assert place_regions(atlas, [1], "scan", SCAN, {}, EVERYWHERE, GRID).labels.codes.max() == 1
    assert open_volumes(atlas.path).grid.code == code


def test_regions_are_chosen_by_code_or_name(tmp_path):
    atlas = open_labels(image(tmp_path / "atlas.nii.gz", 1 + X // 4))
    (tmp_path / "names.txt").write_text("left\nmiddle\nright\n")
    assert chosen_codes(atlas, ["right", "1"], str(tmp_path / "names.txt")) == [1, 3]
    with pytest.raises(InputError, match="has no region 9"):
        chosen_codes(atlas, ["9"], None)


@pytest.mark.parametrize("codes", [(1, 2, 3), (3, 1, 2), (4, 1024, 77)])
def test_each_coding_of_a_segmentation_gives_the_same_tissues(tmp_path, codes):
    path = image(tmp_path / "dseg.nii.gz", np.array(codes)[X // 4])
    baseline = np.array([3, 1.4, 1])[X.ravel() // 4]
    assert (tissues_in_scan(path, GRID, EVERYWHERE, baseline) == 1 + X.ravel() // 4).all()


@pytest.fixture
def scan(tmp_path):
    labels = {"AllLabels": [1, 2, 3], "Labels": [1, 2, 3], "Missing": []}
    return {
        "participant": "a",
        "session": None,
        "mask": image(tmp_path / "mask.nii.gz", EVERYWHERE, Quality={"snr": 20}),
        "regions": image(tmp_path / "regions.nii.gz", 1 + X // 4, **labels),
    }


def test_fluid_adds_no_density_and_default_regions_say_what_they_are(scan, tmp_path):
    scan |= {
        "parameter": "ndi",
        "map": image(tmp_path / "ndi.nii.gz", np.where(X % 2, 0.9, 0.4)),
        "free_water": image(tmp_path / "fwf.nii.gz", X % 2 * 1.0),
        "tissues": None,
    }
    stored = collect_means([scan], None, iter)
    assert stored.space.names == ["brain_mask", "1", "2", "3"]
    np.testing.assert_allclose(stored.values, 0.4)
    scan |= {"free_water": None, "tissues": image(tmp_path / "tissues.nii.gz", 2 + X % 2)}
    stored = collect_means([scan], None, iter)
    assert stored.space.names[:3] == ["white_matter", "grey_matter", "1"]
    np.testing.assert_allclose(stored.values[0, :2], [0.9, 0.4], rtol=1e-6)


def test_a_connection_keeps_its_value_when_another_is_lost_or_seeds_are_added(scan, tmp_path):
    scans = []
    for seeds, other in ((1, 50), (4, 0)):
        path = tmp_path / f"{seeds}.tsv"
        counts = seeds * np.array([[0, 30, other], [30, 0, 0], [other, 0, 0]])
        write_matrix(path, counts, ["1", "2", "3"])
        sidecar_of(path).write_text(json.dumps({"SeedsPerCubicMillimetre": seeds / 2}))
        scans.append(scan | {"matrices": {"count": path}})
    values = collect_connectomes(scans, "count", None, iter).values
    assert values.tolist() == [[60, 100, 0], [60, 0, 0]]


def test_streamlines_get_their_lengths_and_means():
    lines = [np.array([[1.0, 0, 0], [3, 0, 0]]), np.array([[4.0, 0, 0], [4, 3, 0], [10, 3, 0]])]
    ends, lengths, means = summarise_streamlines(lines, X.astype(float), np.eye(4))
    assert lengths.tolist() == [2, 9] and means.tolist() == [2, 6]
    assert ends[1].tolist() == [[4, 0, 0], [10, 3, 0]]


def test_different_protocols_and_idle_options_stop_a_run(tmp_path, rng):
    for name, shells in (("a", [1000]), ("b", [1000]), ("odd", [700, 1000])):
        gradients = signal.protocol(shells, [14] * len(shells), 2)
        scan = phantom_scan(12, gradients, rng)[0]
        stem = tmp_path / f"in/sub-{name}/dwi/sub-{name}_desc-preproc_dwi"
        values = scan.volume(scan.signals)
        write_series(stem, values, gradients.bvals, gradients.directions, np.eye(4))
    run = ("run", tmp_path / "in", tmp_path / "out", "--analysis")
    output = brainloom(*run, "features", ok=False)
    assert "b = 700 and 1000 in sub-odd" in output and "Set dmri.shells to [1000]" in output
    assert "set fodf.source" in brainloom(*run, "fodf", "--set", "fodf.small=true", ok=False)


@pytest.mark.slow
def test_a_qsiprep_cohort_gives_its_lesion_by_region_and_by_voxel(tmp_path):
    cohort = {"subjects": 18, "patients": 9, "size": 14, "directions": 20}
    config = {"analyses": ["dmri_reference"], "simulation": {"dwi": cohort}}
    (tmp_path / "simulate.yaml").write_text(json.dumps(config | {"output": str(tmp_path / "sim")}))
    snakemake("sourcedata/samples.tsv", "--configfile", tmp_path / "simulate.yaml", "--cores", 1)
    source = tmp_path / "sim/sourcedata"
    out = tmp_path / "out"
    (source / "samples.tsv").unlink()
    atlas = source / "truth/space-Phantom_atlas-sectors_dseg.nii.gz"
    settings = ["contrasts.column=lesion", "contrasts.levels=[patient,control]"]
    settings += [f"dmri.labels={atlas}", "statistics.measures=[ndi,ndimap]"]
    said = brainloom(
        "run", source, out, "--analysis", "statistics", "--cores", 1, "--set", *settings
    )

    methods = methods_of(out)
    for step in ("NODDI was fitted", "the sectors atlas", "weighted by its tissue fraction"):
        assert step in methods
    assert "deconvolution" not in methods and "Not tested" not in said

    folder = out / "group/statistics"
    findings = table(folder / "group_findings.tsv")
    assert findings.found.tolist() == [True, True] and "mean_fd" in findings.figures[0]
    lesion = nib.load(source / "truth/space-Phantom_desc-lesion_mask.nii.gz")
    regions = table(next(folder.glob("*_measure-ndi_tests.tsv")))
    worst = regions.loc[regions.statistic.idxmin()]
    assert worst.feature == str(voxels(atlas)[lesion.get_fdata() > 0][0]) and worst.p_fwe < 0.05
    tests = table(next(folder.glob("*_measure-ndimap_tests.tsv")))
    hits = tests[tests.p_fwe < 0.05]
    planted = nib.affines.apply_affine(lesion.affine, np.argwhere(lesion.get_fdata()))
    distances = np.linalg.norm(hits[["x", "y", "z"]].to_numpy()[:, None] - planted, axis=2)
    assert len(hits) >= 5 and distances.min(axis=1).max() < 2 and (hits.statistic < 0).all()
