from .communities import find_communities as find_communities
from .cosine import cosine_connectivity as cosine_connectivity
from .lead import prediction_lead as prediction_lead
from .prediction import PredictionCorrelation as PredictionCorrelation
from .prediction import prediction_correlation as prediction_correlation
from .skew import skew_connectivity as skew_connectivity
from .wavelet import WaveletCorrelation as WaveletCorrelation
from .wavelet import wavelet_cross_correlation as wavelet_cross_correlation
