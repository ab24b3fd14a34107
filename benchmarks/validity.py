"""Every p-value, interval and "significant": its error on a null, its power on a planted effect.

Each `_validity_<topic>.py` lists small functions that yield `_validity.error_row`s.
"""

from benchmarks import (
    _validity_connectomes,
    _validity_decoding,
    _validity_fmri,
    _validity_heritability,
    _validity_lopsided,
    _validity_statistics,
    _validity_verdicts,
    _visits,
)

BENCHMARKS = [
    *_validity_fmri.BENCHMARKS,
    *_validity_statistics.BENCHMARKS,
    *_validity_lopsided.BENCHMARKS,
    _visits.nulls_of_visits,
    *_validity_connectomes.BENCHMARKS,
    *_validity_heritability.BENCHMARKS,
    *_validity_decoding.BENCHMARKS,
    *_validity_verdicts.BENCHMARKS,
]
