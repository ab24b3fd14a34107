"""Every p-value, interval and "significant": its error on a null, its power on a planted effect.

Each `_validity_<topic>.py` lists small functions that yield `_validity.error_row`s.
"""

from benchmarks.harness import gathered

BENCHMARKS = gathered("validity")
