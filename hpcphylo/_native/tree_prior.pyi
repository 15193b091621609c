from enum import IntEnum

class TreePriorKind(IntEnum):
    EXPONENTIAL_BRANCHES = 0
    GAMMA_DIRICHLET = 1
    COALESCENT = 2
    YULE = 3
    DATED = 4
