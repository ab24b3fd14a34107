"""Small recordings, and the sheet of the real ones."""

import mne
import numpy as np
from scipy.signal import fftconvolve

from brainloom.areas.meeg.clean_recordings import open_clean
from brainloom.areas.meeg.discovery import with_companions
from brainloom.areas.meeg.models import Dictionary
from brainloom.areas.meeg.preprocessing import preprocess
from brainloom.areas.meeg.settings import MeegSettings
from brainloom.io.files import write_json
from brainloom.io.records import Record
from brainloom.meeg.sensors import sensors_of
from brainloom.meeg.simulation import cap, planted_atoms, potentials, simulate_eeg, waveforms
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


def stored(run, folder, epochs=False, **settings):
    """A cleaned run's continuous data or epochs, as the analyses open them."""
    path = folder / f"sub-01_desc-clean_{'epo' if epochs else 'raw'}.fif"
    (run.epochs if epochs else run.raw).save(path, overwrite=True, verbose="error")
    write_json(path.with_suffix(".json"), run.facts | {"Settings": settings})
    return open_clean(path)


def planted_dictionary(rate):
    atoms = planted_atoms(rate)
    sensors, rows = sensors_of(cap(rate), "eeg")
    return Dictionary(atoms.spatial[:, rows], atoms.temporal, sensors, rate, {})


def with_sources(rates, seconds, rng, rate=120.0, weakest=0.5):
    """The simulator's three sources at these rates, over 4 µV of pink noise; and their onsets."""
    info = cap(rate)
    samples = round(seconds * rate)
    fired = rng.random((3, samples)) < np.array(rates)[:, None] / rate
    courses = fftconvolve(fired * rng.uniform(weakest, 1, fired.shape), waveforms(rate), axes=1)
    maps = planted_atoms(rate).spatial
    places = rng.standard_normal((40, 3))
    places *= 0.06 / np.linalg.norm(places, axis=1, keepdims=True)
    slope = np.maximum(np.fft.rfftfreq(samples, 1 / rate), 1) ** -0.5
    pink = np.fft.irfft(np.fft.rfft(rng.standard_normal((40, samples))) * slope, samples)
    noise = potentials(info, places, rng.standard_normal((40, 3))).T @ pink
    noise = noise / noise.std() + 0.3 * rng.standard_normal(noise.shape)
    signals = 40 * (maps.T / np.abs(maps).max(axis=1)) @ courses[:, :samples] + 4 * noise
    raw = mne.io.RawArray(1e-6 * signals, info, verbose="error")
    return raw, [np.flatnonzero(row) / rate for row in fired]


def write_edf_plus(path, counts, onsets, notes=None, patient="X X X X", session=None):
    """C3, Cz and C4 at 100 Hz in records of a second, which begin at `onsets`. A count is 1 µV.

    `notes` are further annotations, by record. A path that ends in .bdf gets that format.
    """
    kind = path.suffix[1:].upper()
    width = 3 if kind == "BDF" else 2
    interrupted = np.any(np.diff(onsets) != 1)
    columns = [
        (80, [patient, session or "Startdate 14-JUL-2021 X X X"]),
        (8, ["14.07.21", "09.31.05", 256 * 5]),
        (44, [f"{kind}+{'D' if interrupted else 'C'}"]),
        (8, [len(onsets), 1]),
        (4, [4]),
        (16, ["C3", "Cz", "C4", f"{kind} Annotations"]),
        (80, [""] * 4),
        (8, ["uV"] * 4 + ([-32768] * 4 + [32767] * 4) * 2),
        (80, [""] * 4),
        (8, [100, 100, 100, 30]),
        (32, [""] * 4),
    ]
    content = b"\xffBIOSEMI" if kind == "BDF" else b"0       "
    content += "".join(str(v).ljust(size) for size, values in columns for v in values).encode()
    for number, onset in enumerate(onsets):
        record = np.ascontiguousarray(counts[:, 100 * number :][:, :100], "<i4")
        content += record.view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
        text = f"+{onset:g}\x14\x14\0" + (notes or {}).get(number, "")
        content += text.encode().ljust(30 * width, b"\0")
    path.write_bytes(content)
    return path
