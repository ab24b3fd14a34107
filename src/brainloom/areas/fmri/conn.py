"""The regional series that the CONN toolbox saves as `ROI_Subject*_Condition*.mat`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, tell

_NO_REGION = re.compile(
    r"gr[ae]y matter|white matter|csf|realignment|scrubbing|qc_.*|effect of .*", re.I
)


def is_conn(content: Mapping[str, Any]) -> bool:
    return all(
        getattr(content.get(name), "dtype", None) == np.dtype(object) for name in ("data", "names")
    )


def conn_regions(content: Mapping[str, Any], path: PathLike) -> tuple[Array, list[str]]:
    """[frames, regions] and their names, without the tissues and the covariates."""
    names = ["".join(map(str, np.ravel(name))) for name in content["names"].ravel()]
    series = [np.asarray(cell) for cell in content["data"].ravel()]
    if len(names) != len(series):
        raise InputError(f"has {len(series)} series for {len(names)} names. Export it again.", path)
    regions = {
        number: values
        for number, (name, values) in enumerate(zip(names, series))
        if not _NO_REGION.fullmatch(name) and values.shape[1:] == (1,)
    }
    if len({len(values) for values in regions.values()}) != 1:
        raise InputError("holds no regions of one length. Give CONN's ROI_Subject file.", path)
    if others := [name for number, name in enumerate(names) if number not in regions]:
        tell(f"These entries of CONN's files are no regions: {listing(others)}.")
    return np.hstack(list(regions.values())), [names[number] for number in regions]
