from .classifier import Rank1CNN as Rank1CNN
from .dictionary import Rank1Dictionary as Rank1Dictionary
