from .features import LinearTest as LinearTest
from .features import linear_test as linear_test
from .twins import TwinCorrelations as TwinCorrelations
from .twins import twin_correlations as twin_correlations
