"""The point groups by RELION's names. It imports nothing heavy, as settings and plans use it."""

from brainloom.errors import InputError

POLYHEDRAL = ("T", "O", "I", "I1", "I2", "I3", "I4")
AXIAL = tuple(f"{kind}{fold}" for kind in "CD" for fold in range(2, 13))
GROUPS = POLYHEDRAL + AXIAL
CHOICES = "C2 to C12, D2 to D12, T, O, I, or I1 to I4"


def group_name(name: str) -> str:
    """The name as GROUPS spells it."""
    if (spelt := str(name).strip().upper()) not in GROUPS:
        raise InputError(f"The symmetry '{name}' is not supported. Choose from: {CHOICES}.")
    return spelt


def family(name: str) -> str:
    """The name without its setting: I for I1 to I4."""
    return "I" if (spelt := group_name(name))[0] == "I" else spelt


def group_order(name: str) -> int:
    """How many rotations the group has."""
    kind, fold = (spelt := group_name(name))[0], spelt[1:]
    return int(fold) * (1 + (kind == "D")) if spelt in AXIAL else {"T": 12, "O": 24, "I": 60}[kind]
