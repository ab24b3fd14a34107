import nibabel as nib
import numpy as np
import pytest

from brainloom.areas.fmri.atlas import read_atlas
from brainloom.areas.fmri.loading import load_series
from brainloom.areas.fmri.settings import FmriSettings
from brainloom.errors import DataWarning, InputError
from brainloom.io.labels import names_for_keys
from brainloom.io.records import Record
from tests.support import smooth_series

pytestmark = pytest.mark.filterwarnings("error::brainloom.errors.DataWarning")
NAMES = ["Frontal Pole", "Inferior Frontal Gyrus, pars triangularis", "Area 4"]
FSL = "<?xml version='1.0'?><atlas><header><type>{}</type></header><data>"
# A head, a line for each region, and a foot. The codes n count from 1, and z from 0.
LAYOUTS = {
    "list": ("", "{name}\n", ""),
    "background": ("Background\n", "{name}\n", ""),
    "headed list": ("name\n", "{name}\n", ""),
    "index": ("", "{n} {name}\n", ""),
    "headed index": ("index name\n", "{n} {name}\n", ""),
    "fsleyes": ("", "{n} 0.15 0.07 1 {name}\n", ""),
    "itksnap": (
        '# IDX R G B A VIS MSH LABEL\n0 0 0 0 0 0 0 "Clear Label"\n',
        '{n} 9 9 9 1 1 1 "{name}"\n',
        "",
    ),
    "freesurfer": (
        "#No. Label Name: R G B A\n\n0\tUnknown  0 0 0 0\n",
        "{n}\t{name}  {z} 5 9 0\n",
        "",
    ),
    "workbench": ("", "{name}\n{n} 120 18 131 255\n", ""),
    "dseg": ("index\tname\tabbreviation\tcolor\n", "{n}\t{name}\tx\t#aabbcc\n", ""),
    "schaefer": ("", "{n}\t{name}\t120\t18\t{z}\t0\n", ""),
    "centroids": ("ROI Label,ROI Name,R,A,S\n", '{n},"{name}",{z},-4,7\n', ""),
    "unquoted": ("index,name\n", "{n},{name}\n", ""),
    "pandas": (",0\n0,Background\n", '{n},"{name}"\n', ""),
    "fsl maps": (
        FSL.format("Probabilistic"),
        '<label index="{z}" x="1">{name}</label>',
        "</data></atlas>",
    ),
    "fsl labels": (FSL.format("Label"), '<label index="{n}">{name}</label>', "</data></atlas>"),
    "aal": ("<atlas>", "<label><index>{n}</index><name>{name}</name></label>", "</atlas>"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_label_tables_give_whole_names_by_code(tmp_path, layout):
    head, line, foot = LAYOUTS[layout]
    lines = [line.format(n=z + 1, z=z, name=name) for z, name in enumerate(NAMES)]
    (tmp_path / "labels.txt").write_text(head + "".join(lines) + foot)
    assert names_for_keys(tmp_path / "labels.txt", [3, 1, 2]) == [NAMES[2], *NAMES[:2]]
    assert names_for_keys(tmp_path / "labels.txt", [1, 3]) == NAMES[::2]


def test_a_table_that_counts_from_zero_is_questioned(tmp_path):
    (tmp_path / "t.csv").write_text("index,name\n0,A\n1,B\n2,C\n")
    with pytest.raises(InputError, match="counts from 0"):
        names_for_keys(tmp_path / "t.csv", [1, 2, 3])
    with pytest.warns(DataWarning, match="off by one"):
        names_for_keys(tmp_path / "t.csv", [1, 2])


def loaded(folder, values, header="", fmt="%.3f", **settings):
    np.savetxt(folder / "s.csv", values, fmt, ",", header=header, comments="")
    record = Record("1", "timeseries", str(folder / "s.csv"), tr=2.0)
    return load_series(record, FmriSettings(orientation="time_by_regions", **settings))


@pytest.mark.parametrize("header", ["10,49,17,53", "10.0,49.0,17.0,53.0", "#10,#49,#17,#53"])
def test_a_header_of_codes_in_any_order(tmp_path, rng, header):
    values = smooth_series(rng, 40, 4)
    run = loaded(tmp_path, values, header)
    assert run.names == ["10", "49", "17", "53"] and np.allclose(run.values, values, atol=1e-3)
    (tmp_path / "t.tsv").write_text("index\tname\n17\tc\n53\td\n2\tx\n49\tb\n10\ta\n")
    assert loaded(tmp_path, values, header, atlas_labels=str(tmp_path / "t.tsv")).names == [*"abcd"]


def test_codes_above_whole_numbers_are_not_guessed(tmp_path, rng):
    values = rng.integers(900, 1100, (40, 4))
    assert len(loaded(tmp_path, values, fmt="%d").values) == 40
    with pytest.raises(InputError, match="line 1 .* label codes"):
        loaded(tmp_path, values, "10,49,17,53", "%d")


@pytest.mark.parametrize("header", ["time_s,A,B", "Scan,A,B", "A,B,Zeit", "vol,seconds,A,B"])
def test_a_column_of_times_by_any_name(tmp_path, rng, header):
    signals = dict(zip("AB", smooth_series(rng, 40, 2).T))
    columns = [signals.get(name, 2.0 * np.arange(40)) for name in header.split(",")]
    run = loaded(tmp_path, np.column_stack(columns), header)
    assert run.names == ["A", "B"] and np.allclose(run.values.T, [*signals.values()], atol=1e-3)


@pytest.mark.parametrize(
    ("times", "message"),
    [(0.8 * np.arange(40), "rises by 0.8"), (np.delete(2.0 * np.arange(42), [5, 9]), "skips")],
)
def test_times_are_compared_with_the_tr(tmp_path, rng, times, message):
    with pytest.warns(DataWarning, match=message):
        loaded(tmp_path, np.column_stack([times, smooth_series(rng, 40, 2)]), "time,A,B")


def test_a_matrix_is_no_series(tmp_path, rng):
    square = smooth_series(rng, 30, 30)
    assert loaded(tmp_path, square).values.shape == (30, 30)
    for matrix in (np.corrcoef(square), np.cov(square), square * (1 - np.eye(30))):
        with pytest.raises(InputError, match="connectivity matrix"):
            loaded(tmp_path, matrix)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("1 LH_a\n2 LH_b\n3 RH_a\n4 RH_b", ["LH_a", "LH_b", "RH_a", "RH_b"]),
        ("1 Left A\n2 Left B\n3 Right A\n4 Right B", ["Left A", "Left B", "Right A", "Right B"]),
        ("0 Unknown\n1 A\n2 B", ["L_A", "L_B", "R_A", "R_B"]),
        ("1 Left A\n2 Right A\n3 Left B\n4 Right B", None),
    ],
)
def test_two_hemispheres_with_one_table(tmp_path, table, expected):
    paths = [tmp_path / f"{side}h.atlas.annot" for side in "lr"]
    colours = np.array([[1, 1, 1, 0], [2, 2, 2, 0], [3, 3, 3, 0]])
    for path, side in zip(paths, "LR"):
        names = ["Medial_Wall", f"{side}H_a", f"{side}H_b"]
        nib.freesurfer.write_annot(path, np.arange(9) % 3, colours, names)
    (tmp_path / "t.txt").write_text(table)
    if expected:
        assert read_atlas(paths, tmp_path / "t.txt").names == expected
    else:
        with pytest.raises(InputError, match="contradicts the atlas"):
            read_atlas(paths, tmp_path / "t.txt")
