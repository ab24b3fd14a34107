"""A table's binary copy gives what its text gives, or is not used."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from brainloom.io.grids import as_written, load_matrix, store_matrix

NAMES = ['the "left"', "=2", "007"]


@given(arrays(float, (3, 3), elements=st.floats() | st.floats(-1, 1)))
def test_the_copy_holds_the_very_numbers_of_the_text(tmp_path_factory, values):
    path = tmp_path_factory.mktemp("grid") / "a_relmat.tsv"
    store_matrix(path, values, NAMES)
    stored, names = load_matrix(path)
    cells = pd.read_csv(path, sep="\t", index_col=0, dtype=str, na_values="n/a")
    np.testing.assert_array_equal(stored, cells.map(float).to_numpy())
    finite = np.isfinite(values)
    np.testing.assert_allclose(stored[finite], values[finite], rtol=1e-11, atol=1e-320)
    assert names == NAMES


def test_an_edited_table_or_a_damaged_copy_is_read_as_text(tmp_path, rng):
    path = tmp_path / "a_relmat.tsv"
    values = rng.random((3, 3))
    store_matrix(path, values, NAMES)
    copy = tmp_path / ".a_relmat.tsv.npy"
    whole = copy.read_bytes()
    for length in (0, 20, 150, len(whole) - 1):
        copy.write_bytes(whole[:length])
        np.testing.assert_array_equal(load_matrix(path)[0], as_written(values))
    copy.write_bytes(whole)
    path.write_text(path.read_text().replace(f"{values[0, 0]:.12g}", "5"))
    assert load_matrix(path)[0][0, 0] == 5
