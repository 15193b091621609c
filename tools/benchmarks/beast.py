"""Running Debian's BEAST 2 with BEAGLE on a dated analysis under HKY, with hpcphylo's priors.

It has the operators of BEAUti 2.7's templates, with the classic ones for a relaxed clock, and reads
ambiguity codes as N, which is faster. It starts from a sample of hpcphylo's, and loses a tenth.
"""

import resource
import subprocess
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from benchmarks.processes import MeasurementError
from benchmarks.traces import Trace
from hpcphylo.analysis.analysis import Analysis
from hpcphylo.formats.trees.newick import format_newick
from hpcphylo.formats.trees.tree import Tree
from hpcphylo.model.samples import Samples
from hpcphylo.proposal.coordinates import Coordinates
from hpcphylo.samplers.metropolis import MOVE_KINDS, Metropolis
from hpcphylo.samplers.recipe import MoveRecipe
from hpcphylo.samplers.tallies import Tallies
from hpcphylo.warm_up.pilot import climb, first_proposals

COLUMNS = ("log_likelihood", "tree_height", "clock_rate", "pop_size", "growth_rate")
BURN_IN = 0.1
COMPARED = ("clock_rate", "tree_height")
_PACKAGES = (
    "core inference inference.operator inference.parameter inference.distribution evolution "
    "evolution.alignment evolution.tree evolution.tree.coalescent evolution.operator "
    "evolution.sitemodel evolution.substitutionmodel evolution.likelihood evolution.branchratemodel"
)
_TREE_OPERATORS = (
    ("EpochFlexOperator", 2, 'scaleFactor="0.1"'),
    ("EpochFlexOperator", 2, 'scaleFactor="0.1" fromOldestTipOnly="false"'),
    ("TreeStretchOperator", 2, 'scaleFactor="0.01"'),
    ("kernel.BactrianScaleOperator", 3, 'scaleFactor="0.5" rootOnly="true"'),
    ("kernel.BactrianNodeOperator", 30, ""),
    ("kernel.BactrianSubtreeSlide", 15, 'size="1.0"'),
    ("Exchange", 15, ""),
    ("Exchange", 3, 'isNarrow="false"'),
    ("WilsonBalding", 3, ""),
)


def _operator(kind: str, weight: float, rest: str, inner: str = "") -> str:
    return f'<operator spec="{kind}" weight="{weight}" {rest}>{inner}</operator>'


def _scaler(name: str, weight: float) -> str:
    return _operator(
        "kernel.BactrianScaleOperator", weight, f'parameter="@{name}" scaleFactor=".2"'
    )


def beast_xml(analysis: Analysis) -> str:
    posterior, taxa = analysis.posterior, analysis.alignment.taxa
    dating, state, first = (
        posterior.model.dating,
        posterior.new_state(),
        Samples.blank(posterior, 1),
    )
    assert dating
    posterior.parsimony.start(state, 1, 1)
    space = Coordinates(posterior)
    fitted = climb(space, state, first_proposals(space), 2)
    moves = Metropolis(space, state, MoveRecipe(fitted, tours=1, sprs=len(taxa) // 2))
    for iteration in range(100):
        moves.move(iteration, iteration, Tallies(MOVE_KINDS))
    first.record(0, state)
    start = dict(zip(posterior.columns, first.logged(posterior)[0], strict=True))
    names = [f"t{tip}" for tip in range(len(taxa))]
    newick = format_newick(Tree(tuple(names), first.parents[0], first.lengths[0], True))
    dates = (dating.origin - state.tip_heights).tolist()
    trait = ",".join(f"{name}={date!r}" for name, date in zip(names, dates, strict=True))
    data = "".join(
        f'<sequence taxon="{name}" value={quoteattr(row.tobytes().decode())}/>'
        for name, row in zip(names, analysis.alignment.cells, strict=True)
    )
    freqs = " ".join(str(start[f"freq_{base}"]) for base in "ACGT")
    nodes = [f'<parameter id="freqs" name="stateNode" lower="0" upper="1" value="{freqs}"/>']
    priors, logged = [], [name for name in (*COLUMNS[2:], "clock_sd", "kappa") if name in start]
    for parameter in (p for p in posterior.model.parameters if p.name in logged):
        name, numbers = parameter.name, parameter.prior.arguments
        block = {
            "exponential": f'Exponential" mean="{1 / (numbers[0] or 1)}',
            "lognormal": f'LogNormalDistributionModel" M="{numbers[0]}" S="{numbers[-1]}',
            "normal": f'Normal" mean="{numbers[0]}" sigma="{numbers[-1]}',
        }[parameter.prior.family]
        lower = 'lower="0"' * (name != "growth_rate")
        nodes.append(f'<parameter id="{name}" name="stateNode" {lower} value="{start[name]}"/>')
        priors.append(
            f'<distribution spec="Prior" x="@{name}"><distr spec="{block}"/></distribution>'
        )
    operators = [_operator(kind, n, f'tree="@tree" {rest}') for kind, n, rest in _TREE_OPERATORS]
    up_down = '<up idref="clock_rate"/><down idref="tree"/>'
    operators += [
        _scaler("clock_rate", 1.5),
        _scaler("pop_size", 3),
        _scaler("kappa", 0.1),
        _operator("kernel.BactrianUpDownOperator", 1.5, 'scaleFactor="0.75"', up_down),
        _operator("kernel.BactrianDeltaExchangeOperator", 0.1, 'parameter="@freqs" delta="0.01"'),
    ]
    population, clock = 'ConstantPopulation" popSize="@pop_size', 'StrictClockModel">'
    if "growth_rate" in start:
        population = 'ExponentialGrowth" popSize="@pop_size" growthRate="@growth_rate'
        walk = 'parameter="@growth_rate" scaleFactor="0.1"'
        operators.append(_operator("kernel.BactrianRandomWalkOperator", 3, walk))
    if dating.relaxed:
        clock = (
            'UCRelaxedClockModel" tree="@tree" rateCategories="@ranks"><distr M="1" S="@clock_sd" '
            'spec="LogNormalDistributionModel" meanInRealSpace="true"/>'
        )
        nodes.append('<stateNode id="ranks" spec="IntegerParameter" value="1"/>')
        operators += [
            _scaler("clock_sd", 3),
            _operator("IntRandomWalkOperator", 10, 'parameter="@ranks" windowSize="1"'),
            _operator("SwapOperator", 10, 'intparameter="@ranks"'),
            _operator("UniformOperator", 10, 'parameter="@ranks"'),
        ]
    for name, (low, high) in ((n, dating.dates[t]) for n, t in zip(names, taxa, strict=True)):
        if low < high:
            priors.append(
                f'<distribution spec="MRCAPrior" tree="@tree" tipsonly="true">'
                f'<taxonset id="s{name}" spec="TaxonSet"><taxon id="{name}" spec="Taxon"/>'
                "</taxonset>"
                f'<distr spec="Uniform" lower="{low}" upper="{high}"/></distribution>'
            )
            walk = f'tree="@tree" taxonset="@s{name}" windowSize="{high - low}"'
            operators.append(_operator("TipDatesRandomWalker", 0.2, walk))
    namespace = ":".join(f"beast.base.{package}" for package in _PACKAGES.split())
    return f"""<beast version="2.7" namespace="{namespace}">
<data id="data">{data}</data>
<run spec="MCMC" chainLength="2000000000">
<state><tree id="tree" name="stateNode"><trait spec="TraitSet" traitname="date" value="{trait}">
<taxa id="taxa" spec="TaxonSet" alignment="@data"/></trait><taxonset idref="taxa"/></tree>
{"".join(nodes)}</state>
<init spec="TreeParser" initial="@tree" taxa="@data" IsLabelledNewick="true"
 adjustTipHeights="false" newick="{newick}"/>
<distribution spec="CompoundDistribution">{"".join(priors)}
<distribution spec="Coalescent"><populationModel spec="{population}"/>
<treeIntervals spec="beast.base.evolution.tree.TreeIntervals" tree="@tree"/></distribution>
<distribution id="log_likelihood" spec="TreeLikelihood" data="@data" tree="@tree">
<siteModel spec="SiteModel"><substModel spec="HKY" kappa="@kappa">
<frequencies spec="Frequencies" frequencies="@freqs"/></substModel></siteModel>
<branchRateModel clock.rate="@clock_rate" spec="{clock}</branchRateModel></distribution>
</distribution>
{"".join(operators)}
<logger fileName="beast.log" logEvery="500"><log idref="log_likelihood"/>
<log spec="TreeStatLogger" tree="@tree"/>{"".join(f'<log idref="{n}"/>' for n in logged)}</logger>
</run></beast>"""


def run(analysis: Analysis, folder: Path, seconds: float) -> tuple[Trace, float]:
    """What it kept of the COLUMNS, and the CPU time of that."""
    (folder / "beast.xml").write_text(beast_xml(analysis))
    # The trailing `true` keeps the shell waiting, so that Java's time is counted when it is killed.
    command = f"ulimit -t {seconds:.0f}; beast2-mcmc -seed 1 -beagle_SSE beast.xml; true"
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(["sh", "-c", command], cwd=folder, capture_output=True, text=True)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    if not (folder / "beast.log").exists():
        raise MeasurementError(f"BEAST failed:\n{done.stdout[-1500:]}{done.stderr[-1500:]}")
    lines = (folder / "beast.log").read_text().splitlines()[:-1]
    names, *rows = (line.split() for line in lines if not line.startswith("#"))
    table = np.array(rows[int(len(rows) * BURN_IN) :], float)
    found = {name.replace(".", "_"): table[None, :, at] for at, name in enumerate(names)}
    columns = {name: found[name] for name in COLUMNS if name in found}
    return Trace(columns, np.zeros((1, len(table), 0), np.uint64)), cpu * (1 - BURN_IN)
