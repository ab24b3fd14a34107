"""Legacy VTK polydata: points and triangles, as text or binary, up to version 5.1."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from brainloom.arrays import Array
from brainloom.errors import InputError, PathLike
from brainloom.io.files import read_text, reading

_TYPES = {
    b"float": ">f4",
    b"double": ">f8",
    b"int": ">i4",
    b"vtktypeint32": ">i4",
    b"vtktypeint64": ">i8",
}


class _Stream:
    def __init__(self, raw: bytes, binary: bool) -> None:
        self.raw = raw
        self.binary = binary
        self.at = 0

    def seek(self, pattern: bytes) -> tuple[bytes, ...] | None:
        """Move past the next line that matches, and give its groups."""
        line = re.compile(rb"^[ \t]*" + pattern + rb"[ \t\r]*\n", re.I | re.M)
        # A keyword may follow binary data without a line break.
        rest = self.raw[self.at :]
        match = line.search(rest)
        self.at += match.end() if match else 0
        return match.groups() if match else None

    def numbers(self, count: int, kind: bytes) -> Array:
        """The next `count` numbers, of the type that VTK calls `kind`."""
        dtype = np.dtype(_TYPES[kind.lower()])
        if self.binary:
            values = np.frombuffer(self.raw, dtype, count, self.at)
            self.at += values.nbytes
            return values
        words = self.raw[self.at :].split(None, count)
        if len(words) < count:
            raise InputError("is truncated. Copy or export it again.")
        self.at = len(self.raw) - sum(map(len, words[count:]))
        if re.match(rb"[-.\d]", self.raw[self.at : self.at + 1]):
            raise InputError("holds more numbers than its header says. Export it again.")
        return np.array(words[:count]).astype(float if dtype.kind == "f" else np.int64)


def read_vtk(path: PathLike) -> tuple[Array, Array | None]:
    """Points, and triangles if there are any."""
    with reading(path, "VTK"):
        return _read_polydata(path)


def _read_polydata(path: PathLike) -> tuple[Array, Array | None]:
    raw = Path(path).read_bytes()
    binary = bool(re.search(rb"\n\s*BINARY\s*\n", raw[:600], re.I))
    stream = _Stream(raw if binary else read_text(path).encode() + b"\n", binary)
    # The second line is a free title.
    first_lines = stream.seek(rb"#\s*vtk[^\n]*\n[^\n]*")
    if first_lines is None or stream.seek(rb"DATASET\s+POLYDATA") is None:
        raise InputError("is not legacy VTK polydata. Export it so, or as GIFTI.")
    header = stream.seek(rb"POINTS\s+(\d+)\s+(\w+)")
    if header is None:
        raise InputError("holds no points. Export it again.")
    points = stream.numbers(3 * int(header[0]), header[1]).reshape(-1, 3)
    header = stream.seek(rb"POLYGONS\s+(\d+)\s+(\d+)")
    if header is None:
        if stream.seek(rb"TRIANGLE_STRIPS[^\n]*") is not None:
            raise InputError("holds triangle strips. Triangulate it, and export it again.")
        return points, None
    cells, total = map(int, header)
    upcoming = stream.raw[stream.at : stream.at + 40]
    if upcoming.lstrip().upper().startswith(b"OFFSETS"):
        # From version 5.1, one array says where each face starts, and another lists all corners.
        number_type = stream.seek(rb"OFFSETS\s+(\w+)") or ()
        sizes = np.diff(stream.numbers(cells, *number_type))
        number_type = stream.seek(rb"CONNECTIVITY\s+(\w+)") or ()
        corners = stream.numbers(total, *number_type)
    else:
        # Before, each face is its number of corners, followed by those corners.
        listed = stream.numbers(total, b"int")
        sizes = listed[::4]
        corners = np.delete(listed, np.s_[::4])
    if (sizes != 3).any():
        raise InputError("has faces that are not triangles. Triangulate it, and export it again.")
    return points, corners.reshape(-1, 3)


def write_vtk(
    path: PathLike, points: Array, triangles: Array | None, scalars: Mapping[str, Array]
) -> None:
    """Binary polydata with named values at the points. Without triangles, points are vertices."""
    faces = np.arange(len(points))[:, None] if triangles is None else triangles
    cells = np.column_stack([np.full(len(faces), faces.shape[1]), faces])
    keyword = "VERTICES" if triangles is None else "POLYGONS"
    parts = [
        b"# vtk DataFile Version 3.0\nbrainloom\nBINARY\nDATASET POLYDATA",
        f"POINTS {len(points)} float".encode(),
        points.astype(">f4").tobytes(),
        f"{keyword} {len(cells)} {cells.size}".encode(),
        cells.astype(">i4").tobytes(),
        f"POINT_DATA {len(points)}".encode(),
    ]
    for name, values in scalars.items():
        parts += [f"SCALARS {name} float 1\nLOOKUP_TABLE default".encode()]
        parts += [values.astype(">f4").tobytes()]
    Path(path).write_bytes(b"\n".join(parts) + b"\n")
