from .combinatorial import log_p_asymptotic as log_p_asymptotic
from .combinatorial import log_p_combinatorial as log_p_combinatorial
from .distances import network_distance as network_distance
from .filtration import betti_curves as betti_curves
from .filtration import single_linkage as single_linkage
from .inference import Comparison as Comparison
from .inference import compare_groups as compare_groups
from .inference import compare_twins as compare_twins
