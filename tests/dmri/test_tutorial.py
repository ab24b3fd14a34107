import json
import re

import pytest

from tests.support import table
from tests.tutorials import follow


@pytest.mark.release
def test_the_diffusion_tutorial_gives_the_figures_that_it_quotes(tmp_path, data):
    page = follow("diffusion", tmp_path, data)
    results = tmp_path / "clinic/results"
    report = (results / "report.html").read_text()
    assert "<li>Nothing.</li>" in report
    quotes = re.findall(r"^> (.*scan\.) Its error.* is (\S+)% .* (\S+)% \((\S+)% ", page, re.M)
    for (verdict, *errors), name in zip(
        quotes, ("unet_param-fod", "noddinet_param-ndi"), strict=True
    ):
        found = json.loads((results / f"sub-01/dwi/sub-01_model-{name}_dwimap.json").read_text())
        # Training rounds differently on each kind of processor.
        measured = [found["HeldOut"][key] for key in ("network", "classical", "smoothed")]
        assert verdict in report and measured == pytest.approx(list(map(float, errors)), abs=0.03)
    means = re.search(r"mean FA of (\S+) and a mean neurite density of (\S+)\.", page).groups()
    for name, quoted in zip(("fa", "noddinetndi"), means):
        row = table(results / f"group/features/group_measure-{name}_features.tsv").iloc[0]
        assert row["brain_mask"] == pytest.approx(float(quoted), abs=0.007)
