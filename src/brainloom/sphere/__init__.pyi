from .polyhedral import PolyhedralBasis as PolyhedralBasis
from .polyhedral import polyhedral_basis as polyhedral_basis
