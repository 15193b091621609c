"""The figures of a dated run's report that its samples do not give."""

import numpy as np
from numpy.typing import NDArray

from hpcphylo.analysis.analysis import Analysis
from hpcphylo.analysis.screening.temporal_signal import regression_of
from hpcphylo.model.model import Model, specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.time.root_to_tip import Regression
from hpcphylo.summary.short_chain import short_chain
from hpcphylo.summary.timescale import Timescale

_DISCARDED, _KEPT = 300, 3000


def timescale_of(analysis: Analysis) -> Timescale | None:
    settings = analysis.settings
    if not settings.clock:
        return None
    model = specify(settings, analysis.partitions)
    assert model.dating
    serial = model.dating.span > 0

    def regression() -> Regression | None:
        wanted = serial and not settings.prior_only
        return regression_of(settings, analysis.alignment, analysis.partitions) if wanted else None

    return Timescale(
        model.dating,
        tuple(clade for clade in model.clades if clade.age),
        {p.name: p.prior.arguments[0] for p in model.parameters if not p.free},
        regression,
        lambda: _prior_samples(analysis, model),
    )


def _prior_samples(analysis: Analysis, model: Model) -> dict[str, NDArray[np.float64]]:
    """Without data, Metropolis moves alone mix well."""
    posterior = Posterior(analysis.alignment, model, prior_only=True)
    state = posterior.new_state()
    posterior.parsimony.start(state, 0, 0)
    samples = short_chain(posterior, state, _DISCARDED, _KEPT)
    return dict(zip(posterior.columns, samples.logged(posterior).T, strict=True))
