import json

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from brainloom.areas.fmri.orientation import check_orientation
from brainloom.areas.fmri.series import read_series
from brainloom.areas.fmri.timing import repetition_time
from brainloom.errors import DataWarning, InputError
from brainloom.io.records import Record
from tests.support import smooth_series

NAMES = ["V1", "MT", "left FEF", "PCC"]


def hdf5_mat(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["ts"] = values.T
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "plain.tsv": lambda p, x: np.savetxt(p, x, delimiter="\t"),
    "plain.txt": lambda p, x: np.savetxt(p, x, header="made by a script"),
    "afni.1D": lambda p, x: np.savetxt(p, x, delimiter="\t", header="#1\t#7\t#9\t#20", comments=""),
    "named.csv": lambda p, x: pd.DataFrame(x, columns=NAMES).to_csv(p, index=False),
    "indexed.csv": lambda p, x: pd.DataFrame(x, columns=NAMES).to_csv(p),
    "numbered.csv": lambda p, x: pd.DataFrame(x).to_csv(p, index=False),
    "coded.csv": lambda p, x: pd.DataFrame(x, columns=[2001, 2002, 2101, 9170]).to_csv(
        p, index=False
    ),
    "named_rows.csv": lambda p, x: pd.DataFrame(x.T, index=NAMES).to_csv(p),
    "german.csv": lambda p, x: pd.DataFrame(x, columns=NAMES).to_csv(
        p, sep=";", decimal=",", index=False
    ),
    "spaced_commas.txt": lambda p, x: pd.DataFrame(x).to_csv(
        p, sep=" ", decimal=",", index=False, header=False
    ),
    "named.xlsx": lambda p, x: pd.DataFrame(x, columns=NAMES).to_excel(p, index=False),
    "array.npy": np.save,
    "old.mat": lambda p, x: savemat(p, {"ts": x, "tr": 2.0}),
    "new.mat": hdf5_mat,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_values(tmp_path, rng, name):
    values = smooth_series(rng, 30, 4)
    WRITERS[name](tmp_path / name, values)
    series = read_series(tmp_path / name)
    np.testing.assert_allclose(series.values, values)
    if name.startswith(("named", "indexed", "german")):
        assert series.names == NAMES
        assert read_series(tmp_path / name, "regions_by_time").values.shape == (30, 4)


def test_ptseries(data):
    path = data / "fmri/cifti/test.ptseries.nii"
    series = read_series(path)
    np.testing.assert_array_equal(series.values, nib.load(path).get_fdata())
    assert (len(series.names), series.tr) == (281, 0.8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2.5,3.5\n4.5,5.5,6.5\n7.5,8.", "line 3 has 2 values.*truncated"),
        ("1.5,2.5,3.5\n4.5,oops,6.5\n7.5,8.5,9.5", "line 2, column 2: 'oops' is not a number"),
        ("1.5,oops,3.5\n4.5,5.5,6.5\n7.5,8.5,9.5", "line 1, column 2: 'oops'"),
        ("oops,2.5,3.5\n4.5,5.5,6.5\n7.5,8.5,9.5", "line 1, column 1: 'oops'"),
        ("1.5,2.5\n#DIV/0!,1.5\n7.5,8.5", "line 2, column 1: '#DIV/0!'"),
        ("1.5,2.5\n4.5,inf\n7.5,8.5", "'inf' is not a number"),
        ("a,b,a\n1.5,2.5,3.5\n4.5,5.5,6.5", "name twice"),
        ("1,234\t2,345\n3,456\t4,567\n", "decimals or thousands"),
        ("a,b\n", "no numbers"),
        ("", "is empty"),
    ],
)
def test_faults_name_file_and_cause(tmp_path, text, message):
    (tmp_path / "series.csv").write_text(text)
    with pytest.raises(InputError, match=f"series.csv: .*{message}"):
        read_series(tmp_path / "series.csv")


def test_binary_faults(tmp_path, rng):
    savemat(tmp_path / "two.mat", {"a": np.eye(3), "b": np.eye(4)})
    with pytest.raises(InputError, match="a, b.*mat_variable"):
        read_series(tmp_path / "two.mat")
    assert read_series(tmp_path / "two.mat", variable="b").values.shape == (4, 4)
    np.save(tmp_path / "cut.npy", smooth_series(rng))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:999])
    with pytest.raises(InputError, match="cut.npy.*truncated"):
        read_series(tmp_path / "cut.npy")


@pytest.mark.parametrize(
    ("shapes", "transposed", "stops"),
    [
        ([(100, 8), (100, 8), (90, 8)], True, True),
        ([(60, 80), (60, 80), (50, 80)], True, True),
        ([(100, 8), (90, 8), (80, 8)], False, False),
        ([(100, 8), (100, 8), (100, 7)], False, False),
    ],
)
def test_orientation_across_a_cohort(tmp_path, rng, shapes, transposed, stops):
    paths = [str(tmp_path / f"{index}.txt") for index in range(len(shapes))]
    for path, shape in zip(paths, shapes):
        np.savetxt(path, smooth_series(rng, *shape).T if transposed else smooth_series(rng, *shape))
    if stops:
        with pytest.raises(InputError, match="fmri.orientation"):
            check_orientation(paths, None)
    else:
        assert check_orientation(paths, None) is None


def test_where_the_tr_comes_from(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps({"RepetitionTime": 0.8}))
    bare = Record("1", "bold", "a.nii")
    described = Record("1", "bold", "a.nii", sidecars=(tmp_path / "a.json",))
    assert repetition_time(bare, None, 2.5) == 2.5
    assert repetition_time(bare, 1.4, 1.0) == 1.4
    with pytest.warns(DataWarning, match="fmri.tr says 2"):
        assert repetition_time(described, 2.0, None) == 0.8
    for header, message in ((None, "no TR"), (1.0, "default"), (2000.0, "milliseconds")):
        with pytest.raises(InputError, match=f"a.nii: .*{message}"):
            repetition_time(bare, None, header)
