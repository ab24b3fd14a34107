from .registration import Registration as Registration
from .registration import register as register
from .shooting import shoot as shoot
