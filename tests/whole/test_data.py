"""`make data`, against a server on this machine."""

import hashlib
import re
import shutil
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import rdata

from tools.data import recipes
from tools.data.__main__ import main, prepare
from tools.data.sources import Source, manifest, run


def sha(content):
    return hashlib.sha256(content).hexdigest()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A folder, and its address."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (folder := tmp_path / "served").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield folder, f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def fetched_and_derived(folder, data, served, root):
    (source,) = (
        one for one in manifest() if one.folder == folder and "sample" not in str(one.files)
    )
    for name in source.files:
        shutil.copyfile(data / folder / name, served[0] / name)
    assert prepare(root, [replace(source, address=served[1])]) == []
    return root / folder


def test_a_wrong_or_absent_file_is_named_and_stops_no_other(served, tmp_path):
    folder, address = served
    (folder / "a,b").write_bytes(b"sound")
    (folder / "bad").write_bytes(b"changed")
    sources = [Source(name, "", {name: sha(b"sound")}, address) for name in ("bad", "lost", "a,b")]
    wrong, absent = prepare(tmp_path / "data", sources)
    assert wrong.startswith("bad") and "hash" in wrong and "404" in absent
    assert [path.name for path in tmp_path.glob("data/*/*")] == ["a,b"]
    (folder / "a,b").unlink()
    assert prepare(tmp_path / "data", sources[2:]) == []
    assert "Choose from" in main(["fmri/netsym"])


def test_a_folder_of_a_repository_is_listed(tmp_path):
    (tmp_path / "study/sub-1").mkdir(parents=True)
    for name in ("study/sub-1/scan", "study/README"):
        (tmp_path / name).touch()
    person = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for words in (("init", "-q"), ("add", "."), (*person, "commit", "-qm", "Add a study")):
        run("git", *words, cwd=tmp_path)
    commit = run("git", "rev-parse", "HEAD", cwd=tmp_path).strip()
    files = {"study.files.txt": sha(b"README\nsub-1/scan\n")}
    source = Source("lists", "", files, listing=tmp_path.as_uri(), commit=commit)
    assert prepare(tmp_path / "data", [source]) == []
    assert (tmp_path / "data/lists/study.files.txt").exists()


def test_the_manifest_holds_the_hashes_of_the_data_in_use(data):
    files = [(one.folder, *file) for one in manifest() for file in one.files.items() if file[1]]
    wrong = [name for at, name, digest in files if sha((data / at / name).read_bytes()) != digest]
    assert len(files) > 250 and wrong == []


@pytest.mark.parametrize(
    "folder", [name for name in recipes.RECIPES if not re.search("mri|tract", name)]
)
def test_tables_are_derived(folder, data, served, tmp_path):
    tables = list(fetched_and_derived(folder, data, served, tmp_path).glob("*.csv"))
    assert tables
    for path in tables:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(data / folder / path.name))


def test_tract_profiles_are_written_from_rs_list(data, tmp_path):
    folder = data / "groups/ms_tract_profiles"
    visits = pd.read_csv(folder / "visits.tsv", sep="\t")
    scans = {
        "ID": visits.participant_id.str[4:].to_numpy(float),
        "visit": visits.session.str[4:].to_numpy(float),
        "visit.time": visits.days.to_numpy(float),
        "case": (visits.group == "MS").to_numpy(float),
        "sex": 1.0 + (visits.sex == "female").to_numpy(),
        "pasat": visits.pasat.to_numpy(),
    }
    for tract in ("cca", "rcst"):
        scans[tract] = pd.read_csv(folder / f"{tract}.tsv", sep="\t").iloc[:, 2:].to_numpy()
    rdata.write_rda(tmp_path / "DTI.RData", {"DTI": scans})
    recipes.tract_profiles(tmp_path)
    for name in ("visits.tsv", "cca.tsv", "rcst.tsv"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_slices_are_put_back_into_their_masks(data, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "inst/extdata").mkdir(parents=True)
    folder = data / "fmri/abide_rest_slices"
    for name, path in zip(("Dat1", "Dat2"), sorted(folder.glob("*_bold.nii.gz"))):
        mask = path.with_name(path.name.replace("bold", "mask"))
        shutil.copyfile(mask, tmp_path / f"inst/extdata/{name}_mask.nii.gz")
        inside = nib.load(mask).get_fdata().ravel(order="F") > 0
        series = nib.load(path).get_fdata().reshape(len(inside), -1, order="F")[inside].T
        rdata.write_rda(tmp_path / f"data/{name}.rda", {name: series}, compression=None)
    recipes.slices(tmp_path)
    ours = nib.load(tmp_path / path.name)
    theirs = nib.load(path)
    assert np.array_equal(ours.dataobj, theirs.dataobj)
    assert ours.header.get_zooms() == theirs.header.get_zooms()
    rdata.write_rda(tmp_path / "data/Dat2.rda", {"Dat2": series + 1}, compression=None)
    with pytest.raises(ValueError, match="Dat2"):
        recipes.slices(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("folder", [name for name in recipes.RECIPES if name.startswith("dmri")])
def test_diffusion_references_are_derived(folder, data, served, tmp_path, program):
    program("dwi2fod")
    ours = fetched_and_derived(folder, data, served, tmp_path) / "reference"
    theirs = data / folder / "reference"
    white = nib.load(theirs / "wm_eval_mask.nii.gz").get_fdata() > 0
    for name in ("wm_eval_mask", "wm_fod", "fit_NDI", "fit_ODI", "fit_FWF"):
        new, old = (nib.load(place / f"{name}.nii.gz").get_fdata() for place in (ours, theirs))
        assert np.abs(new - old)[white].mean() < 1e-3
    volumes = np.loadtxt(ours / "subset30_0.txt", delimiter=",")
    assert 30 < len(set(volumes)) == len(volumes) < 36
