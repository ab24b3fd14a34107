"""From cleaned runs to one vector of log-Euclidean coordinates per participant."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from brainloom.errors import InputError, blame, counted, listing, raise_all, warn
from brainloom.fmri.frames import Frames, usable_frames
from brainloom.fmri.undirected import shrinkage
from brainloom.io.cohort import cohort_regions, read_recording, region_faults
from brainloom.io.files import read_sidecar
from brainloom.stats.logeuclidean import is_singular, shrink_covariance, to_coordinates

# Two identical regions leave Ledoit and Wolf's weight near zero, and the matrix singular.
_LEAST_SHRINKAGE = 1e-3


@dataclass(frozen=True)
class Coordinates:
    people: list[str]
    regions: list[str]
    left_out: dict[str, str]
    shrinkage: dict[str, float]  # the weight of the identity, for those who got any


def _region_names(runs: Mapping[str, Sequence[Sequence[Path]]]) -> list[str]:
    """Return the cohort's regions, on which all runs must agree."""
    every_visit = chain.from_iterable(runs.values())
    every_run = list(chain.from_iterable(every_visit))
    sidecars = [sidecar for sidecar in map(read_sidecar, every_run) if not sidecar["Excluded"]]
    raise_all(region_faults([(sidecar["Input"], sidecar["Regions"]) for sidecar in sidecars]))
    return cohort_regions(every_run)


def _pooled_frames(visits: Sequence[Sequence[Path]], region_names: list[str]) -> Frames | None:
    """Join the usable frames of all of a participant's visits, if there are any."""
    recordings = [read_recording(visit, region_names) for visit in visits]
    recordings = [recording for recording in recordings if len(recording.values)]
    if not recordings:
        return None
    values = []
    run_labels = []
    for number, recording in enumerate(recordings):
        values.append(recording.values)
        # Runs of different visits need different labels, as each run is standardised alone.
        run_labels.append(recording.runs * len(recordings) + number)
    with blame(recordings[0].source):
        return usable_frames(np.concatenate(values), np.concatenate(run_labels))


def _lacked_by_most(region_names: Sequence[str], lacking: Mapping[str, set[str]]) -> list[str]:
    counts = Counter(chain.from_iterable(lacking.values()))
    dropped = [name for name in region_names if counts[name] > len(lacking) / 2]
    if dropped:
        warn(f"Most participants lack the regions {listing(dropped, 20)}, which are not used.")
    return dropped


def write_coordinates(
    path: Path,
    runs: Mapping[str, Sequence[Sequence[Path]]],
    always_shrink: bool,
    scratch: Path,
    progress: Callable[[Iterable[str], str], Iterable[str]],
) -> Coordinates:
    """Write [participants, coordinates] to `path`, with one participant in memory at a time.

    `runs` holds each participant's files by visit. Regions that most participants lack are dropped,
    and then participants who lack any other.
    """
    region_names = _region_names(runs)

    # Each participant's covariance waits in a file until it is known which regions stay.
    files = dict[str, Path]()
    shrinkages = {}
    lacking = {}
    left_out = {}
    for person in progress(runs, "participants"):
        frames = _pooled_frames(runs[person], region_names)
        if frames is None:
            left_out[person] = "no usable fMRI run"
            continue
        covariance = frames.values.T @ frames.values / len(frames.values)
        files[person] = scratch / f"{len(files)}.npy"
        np.save(files[person], frames.expand(covariance))
        shrinkages[person] = max(shrinkage(frames.values), _LEAST_SHRINKAGE)
        lacking[person] = {name for name, usable in zip(region_names, frames.usable) if not usable}

    dropped = _lacked_by_most(region_names, lacking)
    kept = [index for index, name in enumerate(region_names) if name not in dropped]
    for person, regions in lacking.items():
        missing = regions - set(dropped)
        if missing:
            left_out[person] = f"no signal in region {listing(sorted(missing), 4)}"
    people = [person for person in files if person not in left_out]
    if not people or len(kept) < 2:
        raise InputError(
            "No participant has a usable run of all regions. See the fMRI quality table."
        )

    coordinates = len(kept) * (len(kept) + 1) // 2
    table = np.lib.format.open_memmap(path, "w+", np.float64, (len(people), coordinates))
    shrunk = {}
    for row, person in enumerate(people):
        matrix = np.load(files[person])[np.ix_(kept, kept)]
        if always_shrink or is_singular(matrix):
            matrix = shrink_covariance(matrix, shrinkages[person])
            shrunk[person] = shrinkages[person]
        table[row] = to_coordinates(matrix)
    table.flush()
    if 0 < len(shrunk) < len(people):
        warn(
            f"Only {counted(len(shrunk), 'participant')} had singular covariances and were shrunk "
            f"({listing(shrunk)}), which sets them apart. Consider heritability.shrinkage: always."
        )
    return Coordinates(people, [region_names[index] for index in kept], left_out, shrunk)
