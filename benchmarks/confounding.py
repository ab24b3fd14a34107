"""What is found when groups differ only in a nuisance, and whether an effect beside it is found.

Each `_confounding_<topic>.py` lists small functions that yield `_confounding.confounding_rows`.
"""

from benchmarks.harness import gathered

BENCHMARKS = gathered("confounding")
