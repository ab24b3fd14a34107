"""Small recordings, and the sheet of the real ones."""

import numpy as np

from brainloom.areas.meeg.discovery import with_companions
from brainloom.areas.meeg.preprocessing import preprocess
from brainloom.areas.meeg.settings import MeegSettings
from brainloom.io.records import Record
from brainloom.meeg.simulation import simulate_eeg
from tests.support import write_sheet


def eegmmidb_sheet(data, folder, source="eegmmidb"):
    rows = [
        {"participant_id": path.parent.name, "kind": "meeg", "path": path, "run": path.stem[-2:]}
        for path in sorted((data / "meeg" / source).glob("*/*.edf"))
    ]
    return write_sheet(folder / "samples.tsv", rows)


def cleaned(path, companions=None, **settings):
    files = {role: str(file) for role, file in (companions or {}).items()}
    record = with_companions(Record("01", "meeg", str(path), {"run": "1"}, files))
    return preprocess(record, MeegSettings(**settings), 0)


def simulated(seed=0, trials=12, rate=160.0):
    return simulate_eeg(trials, rate, 4e-6, *np.random.default_rng(seed).spawn(2))


def saved(raw, folder, name="run"):
    raw.save(folder / f"{name}_raw.fif", overwrite=True, verbose="error")
    return folder / f"{name}_raw.fif"
