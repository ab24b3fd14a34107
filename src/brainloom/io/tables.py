"""Tables with named columns, grids of numbers, and labelled matrices."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike, listing, suggestion
from brainloom.io.cells import GUARDED_STARTS, MISSING, Cells, read_cells, unguarded
from brainloom.io.files import write_text
from brainloom.io.headers import column_key

_MANGLED = re.compile(r"\d([.,]\d+)?E\+\d\d|#(DIV/0!|REF!|VALUE!|NUM!|NAME\?|##+)", re.I)


@dataclass(frozen=True)
class Table:
    """A table with a header. Columns are found whatever their letter case and spacing."""

    cells: Cells
    columns: list[str]
    rows: list[list[str]]
    lines: list[int]

    @property
    def path(self) -> PathLike:
        return self.cells.path

    def find(self, *names: str) -> str | None:
        """The table's own spelling of the first of `names` that it has."""
        for name in names:
            key = column_key(name)
            matches = [column for column in self.columns if column and column_key(column) == key]
            if matches.count(name) == 1:
                return name
            if len(matches) > 1:
                raise InputError(f"has the column '{name}' twice. Remove one.", self.path)
            if matches:
                return matches[0]
        return None

    def text(self, name: str) -> list[str]:
        """A column as text, empty where a cell is blank or `n/a`."""
        column = self.find(name)
        if column is None:
            hint = suggestion(name, filter(None, self.columns))
            raise InputError(f"has no column '{name}'. {hint}", self.path)
        index = self.columns.index(column)
        cells = [row[index] for row in self.rows]
        # "None" can be a real level, such as a medication.
        absent = MISSING - {"none"}
        return ["" if cell.casefold() in absent else unguarded(cell) for cell in cells]

    def labels(self, name: str) -> list[str]:
        """A column of IDs or labels, without what programs do to those that look like numbers."""
        cells = self.text(name)
        for line, cell in zip(self.lines, cells):
            if _MANGLED.fullmatch(cell):
                raise InputError(
                    f"line {line}, column '{name}': '{cell}' is what a spreadsheet left of a "
                    "label. Format the column as text, and enter it again.",
                    self.path,
                )
        # pandas saves 7 as 7.0 once its column has a gap. Beside 7.5, the point is meant.
        if any(re.fullmatch(r"\d+[.,]0*[1-9]\d*", cell) for cell in cells):
            return cells
        return [re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", cell) for cell in cells]

    def numbers(self, name: str) -> Array:
        """A column as floats, NaN where missing."""
        values = []
        for line, cell in zip(self.lines, self.text(name)):
            values.append(self.cells.number(cell))
            if values[-1] is None:
                raise InputError(
                    f"line {line}, column '{name}': '{cell}' is not a number. "
                    "Correct it, or write n/a.",
                    self.path,
                )
        return np.array(values, dtype=float)

    def take(self, rows: Sequence[int]) -> "Table":
        """The table with only these rows, in this order."""
        lines = [self.lines[row] for row in rows]
        return replace(self, rows=[self.rows[row] for row in rows], lines=lines)

    def is_numeric(self, name: str) -> bool:
        return not any(self.cells.is_text(cell) for cell in self.text(name))


def read_table(path: PathLike) -> Table:
    return table_from(read_cells(path))


def table_from(cells: Cells) -> Table:
    header = [unguarded(cell) for cell in cells.rows[0]]
    rows = []
    lines = []
    for line, row in zip(cells.lines[1:], cells.rows[1:]):
        if len(row) > len(header):
            raise InputError(
                f"line {line} has {len(row)} values but the header names {len(header)} columns. "
                "Mend that line; a value that holds the separator needs quotes.",
                cells.path,
            )
        if row != cells.rows[0]:
            # Editors strip the separators before trailing empty cells.
            rows.append(row + [""] * (len(header) - len(row)))
            lines.append(line)
    return Table(cells, header, rows, lines)


def numbers_from(cells: Cells, top: int = 0, left: int = 0) -> Array:
    """The grid of numbers below `top` rows and right of `left` columns; NaN where missing."""
    rows = cells.rows[top:]
    if not rows:
        raise InputError("has a header but no numbers. Export it again.", cells.path)
    widths = Counter(map(len, rows))
    [(usual_width, _)] = widths.most_common(1)
    cells.require_width(usual_width, top)
    values = np.empty((len(rows), len(rows[0]) - left))
    for index, row in enumerate(rows):
        if cells.decimal == "." and _fill(values[index], row[left:]):
            continue
        for column, cell in enumerate(row[left:]):
            value = cells.number(cell)
            if value is None:
                raise InputError(
                    f"line {cells.lines[top + index]}, column {left + column + 1}: "
                    f"'{cell[:40]}' is not a number. Correct it, or write n/a.",
                    cells.path,
                )
            values[index, column] = value
    return values


def _fill(target: Array, row: list[str]) -> bool:
    """The quick way through a row of ordinary numbers."""
    try:
        target[:] = list(map(float, row))
    except ValueError:
        return False
    return not np.isinf(target).any() and "_" not in "".join(row)


def read_numbers(path: PathLike) -> Array:
    """A grid of numbers without a header."""
    return numbers_from(read_cells(path))


def _matrix_margins(cells: Cells) -> tuple[bool, bool]:
    """Whether names head the columns of a square matrix, and whether they head its rows."""
    first_row = cells.rows[0]
    last_row = cells.rows[-1]
    height = len(cells.rows)
    width = len(last_row)
    ends_are_names = cells.is_text(first_row[-1]) and cells.is_text(last_row[0])
    has_corner = height == width and (first_row[0] == "" or cells.is_text(first_row[0]))
    lacks_corner = len(first_row) == width - 1  # as R writes it
    if ends_are_names or has_corner or lacks_corner:
        return True, True
    return height == width + 1, width == height + 1


def read_matrix(path: PathLike) -> tuple[Array, list[str]]:
    """A square matrix and its names, which may head the rows, the columns, both or neither."""
    cells = read_cells(path)
    has_column_names, has_row_names = _matrix_margins(cells)
    top = 1 if has_column_names else 0
    left = 1 if has_row_names else 0
    values = numbers_from(cells, top, left)
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"is {values.shape[0]} x {values.shape[1]}, not square. Give one row and one column "
            "for each name.",
            path,
        )

    row_names = []
    column_names = []
    if has_row_names:
        row_names = [unguarded(row[0]) for row in cells.rows[top:]]
    if has_column_names:
        column_names = [unguarded(cell) for cell in cells.rows[0][-len(values) :]]
    if row_names and column_names and row_names != column_names:
        raise InputError("names its rows and columns differently. Use one order for both.", path)
    names = row_names or column_names or numbered_names(len(values))
    require_unique(names, path)
    return values, names


def is_connectivity(values: Array) -> bool:
    """Whether a grid is square, with the symmetry or the even diagonal that no recording has."""
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 5:
        return False
    values = np.nan_to_num(values, posinf=0, neginf=0)
    diagonal = np.diag(values)
    even = diagonal[0] in (0, 1) and (diagonal == diagonal[0]).all()
    return bool(even or np.allclose(values, values.T, atol=1e-3 * values.std()))


def numbered_names(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def require_unique(names: Sequence[str], path: PathLike) -> None:
    twice = [name for name, count in Counter(names).items() if count > 1]
    if twice:
        raise InputError(f"uses a name twice ({listing(twice)}). Make each name unique.", path)


def format_cell(value: Any) -> str:
    """A value as table text: `n/a` if missing, and never something a spreadsheet would run."""
    if isinstance(value, float | np.floating):
        return f"{value:.12g}" if np.isfinite(value) else "n/a"
    if value is None or value == "":
        return "n/a"
    if not isinstance(value, str):
        return str(value)
    text = " ".join(value.splitlines()).replace("\t", " ")
    return f"'{text}" if text.lstrip("'").startswith(GUARDED_STARTS) else text


def write_rows(path: PathLike, rows: Iterable[Iterable[Any]]) -> None:
    """Write tab-separated rows; the first is usually the header."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    writer.writerows(map(format_cell, row) for row in rows)
    write_text(path, buffer.getvalue())


def write_table(
    path: PathLike, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None
) -> None:
    """Write one row per mapping. The columns default to the keys in order of appearance."""
    columns = columns or list(dict.fromkeys(chain.from_iterable(rows)))
    cells = [[row.get(column) for column in columns] for row in rows]
    write_rows(path, [columns, *cells])


def write_grid(
    path: PathLike, values: Array, columns: Sequence[str], index: Sequence[str] | None = None
) -> None:
    """Write a grid of floats under a header, with row names if given. Quick for large grids."""

    def label(text: str) -> str:
        text = format_cell(text)
        return '"' + text.replace('"', '""') + '"' if '"' in text else text

    template = "\t".join(["%.12g"] * values.shape[1])
    finite = np.where(np.isfinite(values), values + 0.0, np.nan)
    body = [(template % tuple(row)).replace("nan", "n/a") for row in finite.tolist()]
    if index is not None:
        body = [f"{label(name)}\t{line}" for name, line in zip(index, body, strict=True)]
    write_text(path, "\n".join(["\t".join(map(label, columns)), *body]) + "\n")


def write_matrix(path: PathLike, values: Array, names: Sequence[str]) -> None:
    """Write a square matrix with its names in the first row and the first column."""
    write_grid(path, values, ["region", *names], names)
