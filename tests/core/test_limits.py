import gzip
import tracemalloc

import numpy as np
import openpyxl
import pytest

from brainloom.areas.fmri.series import read_series
from brainloom.config.loading import validate
from brainloom.config.parsing import parse_yaml
from brainloom.errors import InputError
from brainloom.io import files, workbooks
from brainloom.io.tables import read_table
from brainloom.pipeline.planning import make_plan, preflight
from brainloom.pipeline.registry import settings_model


def settings(text):
    return validate(settings_model(), parse_yaml(text))


def test_words_and_numbers_stay_what_is_wanted():
    found = settings("{exclude: [on, no, 007, 1.10, true], fmri: {detrend: no, tr: 2.50}}")
    assert found.exclude == ["on", "no", "007", "1.10", "true"]
    assert (found.fmri.detrend, found.fmri.tr) == (False, 2.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: true", "must be a number"),
        ("fmri: {dummy_scans: yes}", "valid integer"),
        ("networks: {densities: [2, true]}", "must be a number"),
        ("topology: {permutations: 1000001}", "limit is 1,000,000"),
        ("exclude: " + "[" * 5000 + "]" * 5000, "nested over 32"),
        ("exclude: &a [*a]", "aliases"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
            "aliases copy over",
        ),
    ],
    ids=range(7),
)
def test_settings_past_a_limit(text, message):
    with pytest.raises(InputError, match=message):
        settings(text)


def test_empty_cells_of_a_workbook_take_no_memory(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in (["id", "age"], ["a", 8.5]):
        book.active.append(row)
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "far.xlsx")
    tracemalloc.start()
    rows = read_table(tmp_path / "far.xlsx").rows
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows == [["a", "8.5"]] and peak < 2e7
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_CELLS", 3)
    with pytest.raises(InputError, match="limit for a workbook"):
        read_table(tmp_path / "far.xlsx")


def test_packed_text_regions_and_lags(tmp_path, monkeypatch, rng):
    np.save(tmp_path / "wide.npy", rng.standard_normal((30, 10_001)))
    with pytest.raises(InputError, match="10,001 regions; the limit"):
        read_series(tmp_path / "wide.npy")
    (tmp_path / "samples.tsv").write_text(
        "participant_id,kind,path,tr\n1,timeseries,wide.npy,0.002"
    )
    with pytest.raises(InputError, match="7,500 lags; the limit"):
        preflight(make_plan({"input": str(tmp_path), "output": str(tmp_path / "out")}))
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1000)
    (tmp_path / "t.tsv.gz").write_bytes(gzip.compress(b"1\n" * 1000))
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(tmp_path / "t.tsv.gz")
