"""The marginal likelihood by annealed SMC (Del Moral, Doucet & Jasra 2006), for any posterior.

Populations of particles pass from a fitted reference distribution up to the posterior, and others
from posterior samples down to the reference. The first err low and the second high (Grosse,
Ghahramani & Adams 2015), so the gap between them shows whether the path was long enough.
"""
