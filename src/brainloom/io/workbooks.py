"""Excel workbooks as rows of text. Only filled cells take time and memory."""

import re
import zipfile
from collections.abc import Iterator
from typing import Any

from brainloom.errors import InputError, PathLike
from brainloom.io.files import reading
from brainloom.io.limits import MAX_UNPACKED_BYTES, MAX_WORKBOOK_CELLS

_TOO_LARGE = f"spans over {MAX_WORKBOOK_CELLS:,} cells, the limit for a workbook."


def workbook_rows(path: PathLike) -> list[tuple[int, list[str]]]:
    """The one sheet that holds data, with row numbers. A run of empty rows comes as one."""
    with reading(path, "an Excel workbook"), open(path, "rb") as stream:
        _check_size(stream)
        import openpyxl

        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        sheets = list(filter(None, (dict(_filled_rows(sheet)) for sheet in visible)))
    if len(sheets) > 1:
        raise InputError("has data on several sheets. Save the one to use on its own.", path)
    filled = sheets[0] if sheets else {}
    width = max(map(max, filled.values()), default=0)
    if width * len(filled) > MAX_WORKBOOK_CELLS:
        raise InputError(f"{_TOO_LARGE} Delete what stands in column {width:,}.", path)
    rows = []
    for number, cells in filled.items():
        if not cells.get(1, "").startswith("# "):
            rows.append((number, [cells.get(column, "") for column in range(1, width + 1)]))
        if number + 1 not in filled:
            rows.append((number + 1, [""] * width))
    return rows


def _check_size(stream: Any) -> None:
    with zipfile.ZipFile(stream) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB, the limit. Save it as CSV."
            )
        count = 0
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            with archive.open(name) as part:
                while block := part.read(2**22):
                    count += block.count(b"</c>")
                    if count > MAX_WORKBOOK_CELLS:
                        raise InputError(f"{_TOO_LARGE} Save it as CSV.")


def _filled_rows(sheet: Any) -> Iterator[tuple[int, dict[int, str]]]:
    # Otherwise there is a cell for every place up to the last one that was ever formatted.
    sheet.reset_dimensions()
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = (cell for cell in row if cell.value is not None)
        if texts := {cell.column: text for cell in cells if (text := _cell_text(cell))}:
            yield number, texts


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return str(value).strip()
