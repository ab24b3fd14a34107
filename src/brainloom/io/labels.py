"""Tables of region names: BIDS `dseg.tsv`, FreeSurfer look-up tables, or a name per line."""

from collections.abc import Sequence

from brainloom.errors import InputError, PathLike, listing
from brainloom.io.cells import column_key, read_cells, unguarded
from brainloom.io.files import extension, read_text

_NAME_HEADERS = ("name", "label", "labelname", "region", "regionname", "roi", "roiname")
_KEY_HEADERS = ("index", "id", "key", "code", "number", "value", "labelid", "roiid")


def _read(path: PathLike) -> tuple[list[str], list[list[int]]]:
    """The names, and every column of whole numbers that could hold their codes."""
    rows = read_cells(path).rows
    if extension(path) != ".xlsx" and not any(cell.isdigit() for row in rows for cell in row[:1]):
        lines = [line.strip().strip('"') for line in read_text(path).split("\n")]
        lines = [line for line in lines if line and not line.startswith("#")]
        if not any(mark in line for line in lines for mark in "\t,;"):
            # One name per line, which may hold spaces.
            rows = [[line] for line in lines]
    header = [column_key(cell) for cell in rows[0]]
    has_header = any(cell in (*_NAME_HEADERS, *_KEY_HEADERS) for cell in header)
    rows = rows[has_header:]
    if not rows:
        raise InputError("has a header but no region names. Add one row per region.", path)
    width = min(map(len, rows))
    columns = [[unguarded(row[index]) for row in rows] for index in range(width)]
    numeric = [i for i, column in enumerate(columns) if all(cell.isdigit() for cell in column)]
    text = [index for index in range(width) if index not in numeric]
    named = [i for name in _NAME_HEADERS for i in text if has_header and header[i:][:1] == [name]]
    keyed = [index for index in numeric if has_header and set(header[index:][:1]) & {*_KEY_HEADERS}]
    # In a FreeSurfer table the last four numbers are a colour.
    codes = keyed or (numeric[:1] if len(numeric) >= 5 else numeric)
    names = columns[(named or text or [0])[0]]
    if not all(names):
        raise InputError("has a region without a name. Fill it in.", path)
    return names, [[int(cell) for cell in columns[index]] for index in codes]


def names_for_keys(path: PathLike, keys: Sequence[int]) -> list[str]:
    """The name of each label code of an atlas."""
    names, codings = _read(path)
    for codes in codings:
        if set(keys) <= set(codes) and len(set(codes)) == len(codes):
            lookup = dict(zip(codes, names))
            return [lookup[key] for key in keys]
    if not codings and len(names) == len(keys):
        return names
    if codings:
        absent = min((sorted(set(keys) - set(codes)) for codes in codings), key=len)
        cause = f"names no region for the labels {listing(absent)}" if absent else "repeats a label"
    else:
        cause = f"lists {len(names)} names for an atlas of {len(keys)} regions"
    raise InputError(f"{cause}. Give a table with 'index' and 'name' for every label.", path)


def names_in_order(path: PathLike) -> list[str]:
    """The names for the columns of a time series, without a background entry coded 0."""
    names, codings = _read(path)
    background = codings and codings[0][0] == 0
    if background and names[0].casefold() in ("background", "unknown", "none", "???"):
        return names[1:]
    return names
