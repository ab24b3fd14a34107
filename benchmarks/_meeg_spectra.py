"""Band power and connectivity of sensors: on one simulated source, and on real movements."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks._meeg_rhythms import MOVEMENT, is_mu
from benchmarks.harness import DATA, Row, measured_brainloom
from brainloom.meeg import simulation, spectra
from tests.meeg.support import (
    eegmmidb_sheet,
)


def one_source(folder: Path) -> Iterator[Row]:
    """Many electrodes see one source, which can look like connectivity between them. Here there is
    only one alpha source, so the right value is 0. It lies in the simulator's head, and 32
    electrodes see it for 300 s. Each has independent noise, with a third of the SD of the strongest
    electrode's signal. The source is Gaussian, and either steady or switched on and off at random
    every second. The values are means over all 496 pairs, and over the pairs of the eight
    electrodes that see it best. The peer is the plain correlation of the envelopes."""
    rng = np.random.default_rng(0)
    gains = simulation.planted_atoms(100.0).spatial[0]
    near = np.argsort(-np.abs(gains))[:8]
    pairs = np.triu_indices(32, 1)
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
    """Are the known effects of movement found in real data? The 30 EDF files of eegmmidb's first
    ten participants go through one `brainloom run`. It compares movement of either fist with rest,
    1 to 4 s after the cue, with clusters at t = 3 and otherwise default settings. Power at 8 to 13
    Hz is expected to fall at C3 and C4, over the motor cortex. The evoked response runs from the
    cue on. p is corrected over the 64 sensors for power, over sensors and times for the response,
    and over the atoms for their rates."""
    output = folder / "results"
    config = folder / "config.yaml"
    settings = {
        "analyses": ["spectra", "evoked", "atoms", "statistics"],
        "meeg": MOVEMENT,
        "contrasts": {"movement": {"conditions": ["move", "rest"]}},
        "statistics": {
            "measures": ["alphapower", "evoked", "atomrate", "peakfrequency"],
            "cluster_threshold": 3,
        },
    }
    config.write_text(yaml.safe_dump(settings))
    measured_brainloom(
        "run", eegmmidb_sheet(DATA, folder), output, "--config", config, "--cores", 1
    )

    def read(path: str, index: str) -> pd.DataFrame:
        return pd.read_csv(output / "group" / path, sep="\t", index_col=index)

    tests = "statistics/group_contrast-movement_measure-{}_tests.tsv"
    power = read(tests.format("alphapower"), "feature")
    for sensor in ("C3", "C4"):
        row = power.loc[sensor]
        yield Row(
            f"8 to 13 Hz power at {sensor}",
            f"{row.effect:.2f} dB, t = {row.statistic:.1f}, p = {row.p_fwe:.3f}",
            "",
            "lower, with p below 0.05",
            bool(row.effect < 0 and row.p_fwe < 0.05),
        )

    response = read(tests.format("evoked"), "feature")
    cluster = response[response.cluster == 1]
    peak = cluster.statistic.abs().idxmax()
    times = cluster.index.str.split().str[-2].astype(float)
    yield Row(
        "The cue's response: the largest cluster",
        f"{times.min():.0f} to {times.max():.0f} ms, p = {cluster.p_cluster.iloc[0]:.3f}; "
        f"{cluster.effect[peak]:.1f} µV at {peak}",
        "",
        "p below 0.05",
        bool(cluster.p_cluster.iloc[0] < 0.05),
    )
    findings = read("statistics/group_findings.tsv", "measure")
    verdicts = [f"{name} {row.p:.3f} ({row.p_quality:.3f})" for name, row in findings.iterrows()]
    yield Row("p over all measures (with the quality figures)", ", ".join(verdicts), "", "", None)

    atoms = read("meeg/group_desc-atoms_labels.tsv", "atom")
    rates = read(tests.format("atomrate"), "feature")
    ocular = int((atoms.label == "ocular").sum())
    measured = f"{atoms.found.sum()} of {len(atoms)} found; {ocular} ocular"
    yield Row("Atoms", measured, "", "at most 2 ocular", ocular <= 2)
    changes = [
        f"{row.peak_frequency:.1f} Hz at {row.peak_channel}: {rates.effect[atom]:+.3f}/s, "
        f"t = {rates.statistic[atom]:.1f}, p = {rates.p_fwe[atom]:.3f}"
        for atom, row in atoms.iterrows()
        if is_mu(row)
    ]
    yield Row("Mu atoms, and their rate's change", "; ".join(changes) or "none", "", "", None)
