"""Brain connectivity, shape, diffusion MRI, M/EEG and cryo-EM: arrays in, arrays out.

The public Python interface is listed in docs/python.md. Subpackages load on first use.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

__version__ = "0.2.0"


def __getattr__(name: str) -> ModuleType:
    if name.startswith("_") or find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
