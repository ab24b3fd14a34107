"""Cleaning, atoms, spectra, evoked responses and decoding. The thesis is Sedlar's (2022)."""

from benchmarks._meeg_atoms import atoms_rates, atoms_recovery, atoms_scaling, atoms_speed
from benchmarks._meeg_cleaning import broken_electrodes, clean_data, cleaning_speed
from benchmarks._meeg_decoding import (
    decoding_accuracy,
    decoding_imagery,
    decoding_other_networks,
    decoding_without_eyes,
)
from benchmarks._meeg_evoked import cluster_speed
from benchmarks._meeg_rhythms import atoms_behind_filters, mu_atoms
from benchmarks._meeg_spectra import movement_against_rest, one_source

BENCHMARKS = (
    *(clean_data, broken_electrodes, cleaning_speed),
    *(atoms_recovery, atoms_speed, atoms_scaling, atoms_rates, atoms_behind_filters, mu_atoms),
    *(one_source, movement_against_rest, cluster_speed),
    *(decoding_accuracy, decoding_without_eyes, decoding_other_networks, decoding_imagery),
)
