import pytest

from tests.support import table
from tests.tutorials import follow


@pytest.mark.release
def test_the_eeg_tutorial_gives_the_figures_that_it_quotes(tmp_path, data):
    page = follow("eeg", tmp_path, data)
    path = "motor/results/group/statistics/group_contrast-movement_measure-alphapower_tests.tsv"
    tests = table(tmp_path / path).set_index("feature")
    for name in ("C3", "C4"):
        row = tests.loc[name]
        assert row.statistic < -5 and row.p_fwe < 0.05
        numbers = f"{row.effect:.2f} | {row.lower:.2f} | {row.upper:.2f} | {row.statistic:.1f}"
        assert f"| {name} | {numbers} | {row.p_fwe:.3f} |" in page
    assert f"{(tests.p_fwe <= 0.05).sum()} of the 64 sensors" in page
