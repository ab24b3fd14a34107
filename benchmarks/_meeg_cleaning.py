"""The default cleaning, beside autoreject and pyprep."""

import time
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from benchmarks._validity import quietly
from benchmarks.harness import DATA, Row, measured_python
from brainloom.areas.meeg.settings import MeegSettings
from brainloom.meeg import cleaning, screening
from tests.meeg import faults
from tests.meeg.faults import band_decibels
from tests.meeg.support import cleaned, saved, simulated

UNTOUCHED = {"find_bad_channels": False, "find_artefacts": False, "remove_eyes": False}
CLEANING = """
import time
from tests.meeg.support import cleaned

cleaned({short!r}, fixed_length=True)
start = time.process_time()
run = cleaned({path!r}, fixed_length=True)
print(time.process_time() - start, len(run.epochs))
"""


def recorded(name: str) -> mne.io.BaseRaw:
    """Read 120 s of a run of eegmmidb, with tidy names and positions but no cleaning."""
    plain = {"high_pass": None, "low_pass": None, "reference": "none", **UNTOUCHED}
    raw = cleaned(DATA / f"meeg/eegmmidb/{name[:4]}/{name}.edf", **plain).raw
    return raw.crop(0, 120, include_tmax=False).set_annotations(None)


def clean_data(folder: Path) -> Iterator[Row]:
    """Does cleaning harm data that need none? Ten runs of the simulator, each of 150 s with three
    strong sources, are compared with the same runs with the automatic steps turned off. The change
    of power is the largest in theta, alpha or beta, at any sensor of any run."""
    changes = []
    kept = []
    for seed in range(10):
        path = saved(simulated(seed, 60), folder)
        run = cleaned(path, events={"any": ["target", "standard"]})
        changes.append(band_decibels(run.raw) - band_decibels(cleaned(path, **UNTOUCHED).raw))
        kept.append(len(run.epochs) / 60)
    worst = np.abs(changes).max()
    yield Row("Largest change of power", f"{worst:.2f} dB", "", "0.3 dB", bool(worst < 0.3))
    dropped = 1 - np.mean(kept)
    yield Row("Epochs dropped", f"{dropped:.1%}", "", "under 5%", bool(dropped < 0.05))


def broken_electrodes(folder: Path) -> Iterator[Row]:
    """Does cleaning mend a broken electrode? In one run of eegmmidb (PhysioNet's EEG Motor
    Movement/Imagery data), the electrode C3 is broken in six ways. In a seventh case, the cables of
    the whole cap move for one second. The value is the change of C3's alpha power from that of the
    intact run, so 0 dB is a perfect repair. The peer is pyprep's search for bad channels, without
    its slow step that predicts each channel from random sets of the others (RANSAC)."""
    from pyprep import NoisyChannels

    intact = recorded("S001R03")
    row = intact.ch_names.index("C3")
    expected = band_decibels(cleaned(saved(intact, folder)).raw)[1, row]
    rng = np.random.default_rng(0)
    broken = {fault: faults.with_fault(intact, "C3", fault, rng) for fault in faults.FAULTS}
    for fault, raw in (broken | {"moving cables": faults.with_jolt(intact, 50.3, rng)}).items():
        path = saved(raw, folder)
        run = cleaned(path)
        change = band_decibels(run.raw)[1, row] - expected
        before = band_decibels(cleaned(path, **UNTOUCHED).raw)[1, row] - expected
        with quietly():
            search = NoisyChannels(raw, random_state=0)
            search.find_all_bads(ransac=False)
        marked = search.get_bads()
        yield Row(
            fault.capitalize(),
            f"{change:+.2f} dB, where {before:+.1f} without cleaning; marked: "
            f"{', '.join(run.bad) or 'none'}",
            f"pyprep marks {len(marked)}, {'with' if 'C3' in marked else 'without'} C3",
            "within 0.5 dB",
            bool(abs(change) < 0.5),
        )


def _plain_epochs(path: Path) -> mne.Epochs:
    settings = MeegSettings()
    raw = mne.io.read_raw_fif(path, preload=True)
    raw.filter(settings.high_pass, settings.low_pass)
    raw.set_eeg_reference()
    return mne.make_fixed_length_epochs(raw, 2, preload=True).resample(120)


def _seconds_of_screening(raw: mne.io.BaseRaw) -> float:
    """Time the automatic steps of the default cleaning. They change the recording in place."""
    high_pass = MeegSettings().high_pass
    start = time.process_time()
    surveys = screening.take_surveys(raw)
    raw.info["bads"] = list(screening.bad_channels(raw, surveys))
    screening.repair_channels(raw, surveys, high_pass)
    surveys = screening.take_surveys(raw)
    screening.sensor_noise(surveys)
    eyes, spoilt = screening.find_eyes_and_artefacts(raw, surveys, high_pass, averaged=True)
    screening.remove_eyes(raw, eyes)
    screening.mark_artefacts(raw, spoilt)
    cleaning.interpolate(raw)
    return time.process_time() - start


def cleaning_speed(folder: Path) -> Iterator[Row]:
    """Three runs of eegmmidb, two of them twice, are joined end to end and resampled to 500 Hz.
    That gives ten minutes of 64 channels, in which ten seconds of cable movement are planted. Both
    programs go from the file to clean epochs of 2 s at 120 Hz, in CPU time with the libraries
    loaded. autoreject has its defaults, and MNE reads, filters, cuts and resamples for it.
    brainloom also removes the activity of the eyes, and gives the continuous data at 120 Hz. The
    second row counts only the finding and mending of faults, which brainloom does at 500 Hz and
    autoreject at 120 Hz."""
    from autoreject import AutoReject

    names = ("S001R03", "S001R07", "S001R11", "S001R03", "S001R07")
    parts = [recorded(name) for name in names]
    raw = mne.io.RawArray(np.hstack([part.get_data() for part in parts]), parts[0].info)
    raw.resample(500)
    rng = np.random.default_rng(0)
    jolts = np.arange(15, 300, 30)
    for epoch in jolts:
        raw = faults.with_jolt(raw, 2 * epoch + 0.5, rng)
    path = saved(raw, folder)
    short = saved(raw.copy().crop(0, 20), folder, "short")
    _, peak, output = measured_python(CLEANING.format(path=str(path), short=str(short)))
    seconds, kept = map(float, output.split())

    start = time.process_time()
    with quietly():
        epochs = _plain_epochs(path)
        prepared = time.process_time()
        log = AutoReject(random_state=0, verbose=False).fit_transform(epochs, return_log=True)[1]
    peer = time.process_time() - start
    peer_alone = time.process_time() - prepared
    yield Row(
        "Ten minutes of 64 channels at 500 Hz",
        f"{seconds:.1f} s ({peer / seconds:.1f} times), {peak:.0f} MB",
        f"MNE and autoreject {peer:.0f} s",
        "30 s, 1.5 GB and 5 times",
        bool(seconds <= 30 and peak <= 1500 and peer >= 5 * seconds),
    )
    alone = _seconds_of_screening(raw)
    yield Row(
        "Finding and mending faults alone",
        f"{alone:.1f} s ({peer_alone / alone:.1f} times)",
        f"autoreject {peer_alone:.0f} s",
        "5 times",
        bool(peer_alone >= 5 * alone),
    )
    dropped = np.array(
        [bool(causes) for causes in cleaned(path, fixed_length=True).epochs.drop_log]
    )
    yield Row(
        "Epochs dropped, of 300",
        f"{300 - kept:.0f}, with {dropped[jolts].sum()} of the 10 planted",
        f"autoreject {log.bad_epochs.sum()}, with {log.bad_epochs[jolts].sum()}",
        "",
        None,
    )
