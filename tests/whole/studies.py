"""A small study with two groups, for tests of the workflow itself."""

import numpy as np

from tests.support import job_records, smooth_series, write_sheet

TESTS = "group/statistics/group_contrast-group_measure-correlation_tests.tsv"
CONFIG = (
    "analyses: [statistics]\ncontrasts: {column: group}\nstatistics: {measures: [correlation]}\n"
)


def write_study(folder, people=6):
    """`study/` and `config.yaml`, which names it and `out`."""
    rng = np.random.default_rng(0)
    names = [f"{number:02d}" for number in range(1, people + 1)]
    (folder / "study").mkdir()
    for name in names:
        np.save(folder / "study" / f"{name}.npy", smooth_series(rng, 80, 5))
    rows = [{"participant_id": n, "kind": "timeseries", "path": f"{n}.npy", "tr": 2} for n in names]
    write_sheet(folder / "study/samples.tsv", rows)
    rows = [{"participant_id": name, "group": "ab"[int(name) % 2]} for name in names]
    write_sheet(folder / "study/participants.tsv", rows)
    (folder / "config.yaml").write_text(f"input: study\noutput: out\n{CONFIG}")
    return folder


def ran_since(output, moment):
    """The rules whose jobs have started since then, with their subjects."""
    records = (record for record in job_records(output) if record["started"] >= moment)
    return {(record["rule"], record["subject"]) for record in records}
