"""Band power and connectivity of sensors: on one simulated source, and on real movements."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import DATA, Row, measured_brainloom
from brainloom.meeg import simulation, spectra
from tests.meeg.support import (
    eegmmidb_sheet,
)


def one_source(folder: Path) -> Iterator[Row]:
    """One alpha source in the simulator's head, seen by 32 electrodes for 300 s, with independent
    noise at each of a third of the strongest one's signal. It is either Gaussian, or switches on
    and off every second at random. The values are means over the 496 pairs, and over those of the
    eight electrodes that see it best. The peer is the envelopes' plain correlation."""
    rng, gains = np.random.default_rng(0), simulation.planted_atoms(100.0).spatial[0]
    near, pairs = np.argsort(-np.abs(gains))[:8], np.triu_indices(32, 1)
    close = np.isin(pairs, near).all(axis=0)
    for name, gate in (("steady", 1), ("in bursts", np.repeat(rng.random(300) < 0.5, 100))):
        source = gate * spectra.analytic_band(rng.standard_normal((1, 30000)), 100, (8, 13))[0].real
        signals = np.outer(gains / np.abs(gains).max(), source / source.std())
        signals += rng.standard_normal(signals.shape) / 3
        analytic = spectra.analytic_band(signals, 100, (8, 13))[:, ::10]
        lag, envelope, plain = (
            (matrix[pairs].mean(), matrix[pairs][close].mean())
            for matrix in (
                spectra.phase_lag(signals.reshape(32, -1, 200).swapaxes(0, 1), 100, [(8, 13)])[0],
                spectra.envelope_coupling(analytic),
                np.corrcoef(np.abs(analytic)),
            )
        )
        for index, where in enumerate(("all pairs", "the strongest electrodes")):
            yield Row(
                f"One source, {name}: {where}",
                f"phase lag {lag[index]:.3f}, envelopes {envelope[index]:.3f}",
                f"plain envelopes {plain[index]:.3f}",
                "within 0.05 of 0",
                bool(max(abs(lag[index]), abs(envelope[index])) <= 0.05),
            )


def movement_against_rest(folder: Path) -> Iterator[Row]:
    """The 30 EDF files of eegmmidb's first ten participants through one `brainloom run`: either
    fist against rest, 1 to 4 s after the cue, with 8 group atoms and otherwise default settings.
    p is corrected over the 64 sensors, or over the atoms. A central mu atom peaks at 8 to 13 Hz,
    and at a C or CP electrode."""
    output, config = folder / "results", folder / "config.yaml"
    settings = {
        "analyses": ["spectra", "atoms", "statistics"],
        "meeg": {"events": {"move": ["T1", "T2"], "rest": "T0"}, "epoch_start": 1, "epoch_end": 4},
        "atoms": {"scope": "group"},
        "contrasts": {"movement": {"conditions": ["move", "rest"]}},
        "statistics": {"measures": ["alphapower", "atomrate"]},
    }
    config.write_text(yaml.safe_dump(settings))
    measured_brainloom(
        "run", eegmmidb_sheet(DATA, folder), output, "--config", config, "--cores", 1
    )
    name = "group/statistics/group_contrast-movement_measure-{}_tests.tsv"
    power, rates, atoms = (
        pd.read_csv(output / path, sep="\t", index_col=0)
        for path in (
            *map(name.format, ("alphapower", "atomrate")),
            "group/meeg/group_desc-atoms_labels.tsv",
        )
    )
    for sensor, direct in (("C3", -5.7), ("C4", -9.5)):
        row = power.loc[sensor]
        yield Row(
            f"8 to 13 Hz power at {sensor}",
            f"{row.effect:.2f} dB, t = {row.statistic:.1f}, p = {row.p_fwe:.3f}",
            "",
            f"lower, with p below 0.05 (a direct check gave t = {direct})",
            bool(row.effect < 0 and row.p_fwe < 0.05),
        )
    ocular = int((atoms.label == "ocular").sum())
    yield Row("Ocular atoms", f"{ocular} of 8", "", "at most 2", ocular <= 2)
    mu = atoms[atoms.peak_frequency.between(8, 13) & atoms.peak_channel.str.match(r"CP?[\dz]")]
    found = [
        f"{one.peak_frequency:.1f} Hz at {one.peak_channel}: {rates.effect[atom]:+.3f}/s, "
        f"t = {rates.statistic[atom]:.1f}, p = {rates.p_fwe[atom]:.3f}"
        for atom, one in mu.iterrows()
    ]
    yield Row("Central mu atoms, and their rate's change", "; ".join(found) or "none", "", "", None)
