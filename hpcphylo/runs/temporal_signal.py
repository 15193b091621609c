"""Whether the tips' distances from the root follow their dates, and the warnings if not."""

from collections.abc import Sequence

from hpcphylo.formats.alignments.alignment import Alignment
from hpcphylo.formats.partitions.partition import Partition
from hpcphylo.model.model import specify
from hpcphylo.model.posterior import Posterior
from hpcphylo.model.time.dating import Dating
from hpcphylo.model.time.root_to_tip import Regression, Rootings
from hpcphylo.screening.screen import Finding
from hpcphylo.settings import Settings


def regression_of(
    settings: Settings, data: Alignment, partitions: Sequence[Partition]
) -> Regression:
    """On a parsimony tree, which owes nothing to the dates but its root."""
    dating = Dating.of(settings)
    assert dating
    plain = Posterior(data, specify(Settings(model=settings.model), partitions))
    rootings = Rootings(*plain.parsimony.tree(0, 1, False), dating.tip_heights(data.taxa).mean(1))
    return rootings.regression(int(rootings.misfit.argmin()), tested=bool(dating.dates))


def signal_findings(
    settings: Settings, fit: Regression | None, taxa: Sequence[str], *, calibrated: bool
) -> list[Finding]:
    """`calibrated` says whether a clade has an age."""
    dating = Dating.of(settings)
    if not (fit and dating and dating.span):
        return []
    if fit.has_signal or calibrated or "clock_rate" in settings.fix:
        return []
    text = (
        "The dates show no clear temporal signal: root-to-tip distances have a correlation of "
        f"{fit.correlation:.2f} with them, and shuffled dates do as well {fit.chance:.0%} of the "
        "time. The rate and the ages may rest on their priors. Check the dates, or give "
        "clock_rate a --prior from other data."
    )
    return [("no-temporal-signal", text)]
