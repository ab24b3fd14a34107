"""Every limit on the size of input. Each lies above real use; docs/input.md lists them."""

from brainloom.errors import InputError, PathLike

# 64 GB as float32. A header that claims more is damaged.
MAX_VALUES = 2**34
MAX_UNPACKED_BYTES = 400 * 10**6  # of a workbook, or a gzipped text
MAX_WORKBOOK_CELLS = 2_000_000
MAX_YAML_DEPTH = 32
MAX_YAML_COPIES = 100_000  # the values that aliases add
MAX_REGIONS = 10_000
MAX_LAGS = 1_000
# By the name of the option, in whichever section it stands.
MAX_SETTINGS = {
    "permutations": 1_000_000,
    "surrogates": 1_000_000,
    "bootstrap": 100_000,
    "splits": 100_000,
    "regions": MAX_REGIONS,
}


def check_regions(count: int, remedy: str, path: PathLike) -> None:
    if count > MAX_REGIONS:
        raise InputError(f"has {count:,} regions; the limit is {MAX_REGIONS:,}. {remedy}", path)


def check_lags(duration: float, tr: float, path: PathLike) -> None:
    if duration / tr > MAX_LAGS:
        raise InputError(
            f"a filter of {duration:g} s at a TR of {tr:g} s has {duration / tr:,.0f} lags; the "
            f"limit is {MAX_LAGS:,}. Lower connectivity.max_duration, or give the TR in seconds.",
            path,
        )
