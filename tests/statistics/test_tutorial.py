import pytest

from tests.support import table
from tests.tutorials import follow


@pytest.mark.release
def test_the_fmri_tutorial_gives_the_figures_that_it_quotes(tmp_path, data):
    page = follow("fmri", tmp_path, data)
    folder = tmp_path / "adhd/results/group/statistics"
    tests = {
        name: table(folder / f"group_contrast-{name}_measure-correlation_tests.tsv")
        for name in ("adhd", "age", "maturing")
    }
    for one in tests.values():
        assert len(one) == 6670 and f"p = {one['p_fwe'].min():.2f})" in page
    best = tests["adhd"].loc[tests["adhd"]["statistic"].idxmax()]
    assert f"| {best.feature} | {best.effect:.2f} | {best.statistic:.2f} | {best.p:.4f} |" in page
    report = (tmp_path / "adhd/results/report.html").read_text()
    assert "<li>Nothing.</li>" in report and report.count("The 20 strongest edges") >= 3
