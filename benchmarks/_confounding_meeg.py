"""Confounding in EEG."""

from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from benchmarks._confounding import Cohort, confounding_rows
from benchmarks._meeg_cleaning import recorded
from benchmarks._validity import quietly
from benchmarks.harness import DATA, Row
from brainloom.areas.meeg.activations import encode_runs
from brainloom.areas.meeg.atoms import learn_dictionary
from brainloom.areas.meeg.evoked import measure_responses
from brainloom.areas.meeg.models import Dictionary
from brainloom.areas.meeg.preprocessing import Run
from brainloom.areas.meeg.quality import quality_figures
from brainloom.areas.meeg.settings import AtomsSettings, SpectraSettings
from brainloom.areas.meeg.spectra import measure_spectra
from brainloom.meeg import simulation, spectra
from tests.meeg import faults
from tests.meeg.support import cleaned, planted_dictionary, saved, stored, with_sources

BANDS = {"theta": [4, 8], "alpha": [8, 13]}
WINDOW = {"epoch_start": -0.2, "epoch_end": 1.8, "baseline": None}
ONSETS = 1.2 + 2 * np.arange(45)
# Where the nuisances act most: by the eyes, and at the broken electrode. The rest spread out.
MEASURED = ["Fp1", "F8", "FC5", "C3", "Cz", "C4", "Pz", "O1"]


def _cleaned(raw: mne.io.BaseRaw, onsets: np.ndarray, folder: Path) -> Run:
    raw = raw.copy().set_annotations(mne.Annotations(onsets, 0, "tick"))
    return cleaned(saved(raw, folder), events={"tick": "tick"}, **WINDOW)


def _figures(run: Run, condition: str | None = None) -> dict[str, float]:
    figures = quality_figures([run.facts], condition)
    return {name: np.nan if value is None else value for name, value in figures.items()}


def _dictionary(recordings: list[mne.io.BaseRaw], folder: Path) -> Dictionary:
    """Learn the atoms of these recordings together, with default settings."""
    runs = []
    for number, raw in enumerate(recordings):
        place = folder / str(number)
        place.mkdir()
        runs.append(stored(_cleaned(raw, ONSETS, place), place, True, **WINDOW))
    return learn_dictionary(runs, None, AtomsSettings(), 0)


def _person(run: Run, dictionary: Dictionary, folder: Path) -> tuple[dict, dict]:
    """Return a recording's measures and quality figures, by the workflow's own steps."""
    epochs = stored(run, folder, True, **WINDOW)
    atoms = encode_runs([epochs], None, dictionary, AtomsSettings(), ["tick"]).rates
    run.raw.pick(MEASURED)
    run.epochs.pick(MEASURED)
    edges = np.triu_indices(len(MEASURED), 1)
    files = [stored(run, folder)], [stored(run, folder, True, **WINDOW)], ["tick"]
    values = measure_spectra(*files, SpectraSettings(bands=BANDS))
    courses = measure_responses(*files, "auto", {"alpha": BANDS["alpha"]})[0].courses
    measures = {
        "thetapower": values.get("tick", "theta", "power"),
        "alphapower": values.get("tick", "alpha", "power"),
        "alphawpli": values.get("tick", "alpha", "wpli")[edges],
        "alphaenvelope": values.get("tick", "alpha", "envelope")[edges],
        "exponent": values.get("tick", "exponent"),
        "offset": values.get("tick", "offset"),
        "peakfrequency": values.get("tick", "peakfrequency"),
        "evoked": courses["tick", "evoked"].mean[:, 36::12].ravel(),
        "alphachange": courses["tick", "alphachange"].mean[:, 6::2].ravel(),
        "atomrate": np.array([atom["rate"] for atom in atoms], float),
        "atomamplitude": np.array([atom["amplitude"] for atom in atoms], float),
    }
    return measures, _figures(run, "tick")


def eeg_nuisances(folder: Path) -> Iterator[Row]:
    """Two groups of real EEG differ only in a nuisance. The data are the first 92 s of 20 runs of
    eegmmidb, two of each person, in 45 epochs of 2 s. One group blinks 20 times a minute more; or
    has the electrode C3 broken, in one of six ways; or keeps a random 15 of the epochs, which no
    quality figure shows; or has white noise of 4 to 8 µV added at each electrode. Each run is
    cleaned on 32 electrodes. As the 1/f fit is slow, spectra and responses are measured at only
    eight. They include Fp1 and F8 by the eyes, and C3. The atoms are learned once, from the
    unchanged runs. To measure power, five features of each measure are raised by 2 SD beside the
    nuisance. The groups are drawn 120 times, and each draw is tested with 99 permutations."""
    rng = np.random.default_rng(0)
    noise_rng = np.random.default_rng(1)
    names = [path.stem for path in sorted(DATA.glob("meeg/eegmmidb/*/*R0[37].edf"))]
    electrodes = simulation.cap(160).ch_names
    people: dict[str, list] = {}
    with quietly():
        recordings = [recorded(name).crop(0, 92).pick(electrodes) for name in names]
        dictionary = _dictionary(recordings, folder)
        for number, raw in enumerate(recordings):
            fault = faults.FAULTS[number % len(faults.FAULTS)]
            noisier = faults.with_noise(raw, noise_rng.uniform(4, 8), noise_rng)
            conditions = {
                "": (raw, ONSETS),
                "Blinks": (faults.with_blinks(raw, 20, rng), ONSETS),
                "A bad electrode": (faults.with_fault(raw, "C3", fault, rng), ONSETS),
                "A third of the epochs": (raw, np.sort(rng.choice(ONSETS, 15, replace=False))),
                "Noisier electrodes": (noisier, ONSETS),
            }
            for nuisance, condition in conditions.items():
                run = _cleaned(*condition, folder)
                people.setdefault(nuisance, []).append(_person(run, dictionary, folder))
        clean = Cohort.of(*zip(*people.pop("")))
        for nuisance, spoilt in people.items():
            yield from confounding_rows(nuisance, clean, Cohort.of(*zip(*spoilt)), draws=120)


def a_stronger_source(folder: Path) -> Iterator[Row]:
    """A source that is only stronger should not look like more connectivity. Each of 24 simulated
    people has two independent alpha sources that come in bursts, for 120 s. In one half of the
    people, one source is twice as strong. To measure power, the two sources of that half also burst
    together. That couples their envelopes and not their phases, so the phase lag index has no
    effect to find. There are no quality figures. Each test has 99 permutations."""
    edges = np.triu_indices(32, 1)

    def cohort(strength: float, together: bool = False) -> Cohort:
        rng = np.random.default_rng(0)  # the same people in each condition
        measures = []
        for _ in range(24):
            strengths = rng.lognormal(0, 0.15, 2) * (strength, 1)
            signals = faults.bursting_sources(rng, 120, strengths, together)
            analytic = spectra.analytic_band(signals, faults.RATE, BANDS["alpha"])
            epochs = signals.reshape(32, -1, 200).swapaxes(0, 1)
            lags = spectra.phase_lag(epochs, faults.RATE, [BANDS["alpha"]])[0]
            envelopes = spectra.envelope_coupling(analytic[:, ::10])
            measures.append({"alphawpli": lags[edges], "alphaenvelope": envelopes[edges]})
        return Cohort.of(measures, [{}] * 24)

    yield from confounding_rows("A stronger source", cohort(1), cohort(2), cohort(2, True))


def noisier_electrodes(folder: Path) -> Iterator[Row]:
    """Simulated people differ less than real ones, so a nuisance shows more clearly in them. Each
    of 40 has three sources that fire at random, over 4 µV of pink noise, for 60 s. One half has
    white noise of 0 to 4 µV added at each of 32 electrodes, and the other half 3 to 7 µV. The atoms
    are the planted ones. To measure power, up to five features of each measure are raised by 2 SD
    beside the nuisance. Each test has 99 permutations."""
    rng = np.random.default_rng(0)
    dictionary = planted_dictionary(120.0)

    def person(raw: mne.io.BaseRaw, microvolts: float) -> tuple[dict, dict]:
        run = cleaned(saved(faults.with_noise(raw, microvolts, rng), folder))
        atoms = encode_runs([stored(run, folder)], None, dictionary, AtomsSettings()).rates
        measures = {
            "betapower": faults.band_decibels(run.raw)[2],
            "atomrate": np.array([atom["rate"] for atom in atoms], float),
            "atomamplitude": np.array([atom["amplitude"] for atom in atoms], float),
        }
        return measures, _figures(run)

    quiet = []
    noisy = []
    with quietly():
        for _ in range(40):
            raw, _ = with_sources(0.3 * rng.lognormal(0, 0.2, 3), 60, rng, weakest=0.1)
            quiet.append(person(raw, rng.uniform(0, 4)))
            noisy.append(person(raw, rng.uniform(3, 7)))
    cohorts = Cohort.of(*zip(*quiet)), Cohort.of(*zip(*noisy))
    yield from confounding_rows("Noisier electrodes, simulated", *cohorts)


BENCHMARKS = [eeg_nuisances, noisier_electrodes, a_stronger_source]
