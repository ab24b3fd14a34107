"""A header that claims an absurd size is refused before any memory is set aside for it."""

import gzip
import io
import json
import struct
import tracemalloc
import zipfile

import h5py
import mrcfile
import nibabel as nib
import numpy as np
import pytest

from brainloom.areas.cryoem import mrc
from brainloom.areas.fmri import series
from brainloom.errors import InputError
from brainloom.io import images, models, surfaces


def nifti(path, shape=(30000,) * 4):
    header = nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_offset(352)
    content = header.binaryblock + bytes(100)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def npy_bytes():
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue() + bytes(64)


def model(path):
    header = {"kind": "k", "format_version": 1, "settings": {}, "arrays": ["w"]}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("brainloom.json", json.dumps(header))
        archive.writestr("w.npy", npy_bytes())


def matlab(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("series", (10**6, 10**6), "f8", chunks=(10, 10))
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def mrc_file(path):
    mrcfile.write(path, np.ones((4, 4, 4), np.float32))
    with open(path, "r+b") as stream:
        stream.write(struct.pack("<3i", *[100_000] * 3))


def gifti(path):
    surfaces.write_surface(path, surfaces.Surface(np.eye(3)))
    path.write_text(path.read_text().replace('Dim0="3"', f'Dim0="{10**12}"'))


def content(data):
    return lambda path: path.write_bytes(data)


FREESURFER = b"\xff\xff\xfecreated\n\n" + struct.pack(">2i", 2**31 - 1, 2**31 - 1) + bytes(64)
VTK = b"# vtk DataFile Version 3.0\nt\nBINARY\nDATASET POLYDATA\nPOINTS 999999999999 float\n1234"
CASES = {
    "a.nii": (nifti, images.open_image, "limit is"),
    "a.nii.gz": (nifti, images.open_image, "limit is"),
    "b.nii.gz": (lambda path: nifti(path, (1000,) * 3), images.open_image, "truncated"),
    "a.npy": (content(npy_bytes()), series.read_series, "truncated"),
    "a.mat": (matlab, series.read_series, "limit is"),
    "a.npz": (model, lambda path: models.load_model(path, "k"), "limit is"),
    "a.mrc": (mrc_file, mrc.read_map, "limit is"),
    "a.mrcs": (mrc_file, mrc.open_stack, "announces"),
    "a.surf.gii": (gifti, surfaces.read_surface, "damaged"),
    "lh.pial": (content(FREESURFER), surfaces.read_surface, "truncated"),
    "a.vtk": (content(VTK), surfaces.read_surface, "truncated"),
}


@pytest.mark.parametrize("name", CASES)
def test_an_absurd_size_is_refused_at_once(tmp_path, name):
    write, read, cause = CASES[name]
    write(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 100 * 2**20
    finally:
        tracemalloc.stop()
