"""From whatever the lab gave to a stored measure."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brainloom.areas.features.maps import collect_maps
from brainloom.areas.features.matrices import collect_matrices, read_given, read_stack
from brainloom.areas.features.tables import collect_table
from brainloom.errors import InputError, collecting, raise_all
from brainloom.io.measures import Stored
from brainloom.io.participants import read_participants
from brainloom.io.records import Record
from brainloom.stats.permutation import Progress

if TYPE_CHECKING:
    from brainloom.config.features import FeatureSettings


def collect(
    name: str,
    records: Sequence[Record],
    source: Mapping[str, Any] | None,
    settings: "FeatureSettings",
    values: Path,
    progress: Progress = iter,
) -> Stored:
    """A measure has either rows of the sample sheet, or a `source`: a table or a stack."""
    visits = [(name, session) for name, session in source["visits"]] if source else []
    if source and not source["participants"]:
        return collect_table(name, source["path"], visits, source["rules"], source["quality"])
    if records and records[0].kind == "map":
        return collect_maps(name, records, settings, values, progress)
    given, errors = [], list[InputError]()
    if source:
        table = read_participants(source["participants"], source["rules"])
        given = read_stack(source["path"], table, [participant for participant, _ in visits])
    for record in progress(records):
        with collecting(errors):
            given.append(read_given(record))
    raise_all(errors)
    return collect_matrices(name, given, settings.names)
