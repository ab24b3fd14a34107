"""Peers that need other versions of NumPy, and so an environment of their own."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import nibabel as nib
import numpy as np

_PACKAGES = {
    "alphacsc": ("alphacsc==0.4.1", "numpy<2.4"),
    "ants": ("antspyx",),
    "amico": ("dmri-amico==2.1.1", "setuptools", "packaging"),
}


@contextmanager
def peer(name: str, *arguments: object) -> Iterator[subprocess.Popen]:
    """Run `_run_<name>.py` with pipes to and from it. The environment is made when absent."""
    home = Path.home() / ".cache" / "brainloom-peers" / name
    python = home / "bin" / "python"
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    if not list(home.glob(f"lib/*/site-packages/{name}")):
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        words = [python, "-m", "pip", "install", "--quiet", *_PACKAGES[name]]
        subprocess.run(words, env=environment, check=True)
    # -P keeps benchmarks/statistics.py from hiding the standard library's.
    words = [python, "-P", Path(__file__).with_name(f"_run_{name}.py"), *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(words, env=environment, text=True, bufsize=1, **pipes) as process:
        yield process
    if process.returncode:
        raise RuntimeError(f"{name} ended with status {process.returncode}")


def amico(
    folder: Path,
    image: nib.Nifti1Image,
    mask: nib.Nifti1Image,
    bvals: np.ndarray,
    bvecs: np.ndarray,
    threads: int = 1,
) -> tuple[float, dict[str, Path]]:
    """The seconds of AMICO's NODDI fit, and the files of its three maps."""
    nib.save(image, folder / "dwi.nii")
    nib.save(mask, folder / "mask.nii")
    np.savetxt(folder / "dwi.bval", bvals[None].round(-2))
    np.savetxt(folder / "dwi.bvec", bvecs)
    with peer("amico", folder, threads) as process:
        said = process.stdout.read()
    seconds = float(said.split()[-1])
    names = ("ndi", "odi", "fwf")
    return seconds, {name: folder / f"AMICO/NODDI/fit_{name.upper()}.nii.gz" for name in names}
