from .twins import TwinCorrelations as TwinCorrelations
from .twins import twin_correlations as twin_correlations
