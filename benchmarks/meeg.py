"""Waveform dictionaries, spectra and decoding. The thesis is Sedlar's (2022)."""

from benchmarks._meeg_atoms import atoms_rates, atoms_recovery, atoms_scaling, atoms_speed
from benchmarks._meeg_decoding import decoding_accuracy, decoding_imagery, decoding_without_eyes
from benchmarks._meeg_spectra import movement_against_rest, one_source

BENCHMARKS = (
    *(atoms_recovery, atoms_speed, atoms_scaling, atoms_rates),
    *(one_source, movement_against_rest),
    *(decoding_accuracy, decoding_without_eyes, decoding_imagery),
)
