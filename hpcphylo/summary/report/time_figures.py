"""The report's section on time: population size, Re, root-to-tip regression and calibrations."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcphylo.formats.text.faults import listed
from hpcphylo.model.clades import Clade
from hpcphylo.model.time.dating import Dating
from hpcphylo.model.time.root_to_tip import Regression
from hpcphylo.summary.report.charts import Chart, smoothed_counts
from hpcphylo.summary.report.markup import caption, colour_class, colour_key, element
from hpcphylo.summary.stored_samples import StoredSamples
from hpcphylo.summary.summary_json import Entry, Summary
from hpcphylo.summary.timescale import Timescale
from hpcphylo.summary.wording import doubling_sentence

_SIZE, _LEFT = (900, 260), 68
# A band may reach so many powers of ten beyond its median before the chart cuts it off.
_MOST_DECADES = 3
_AGE_COLOURS = {"as typed": 7, "effective prior": 1, "posterior": 0}
_POPULATION = (
    "The median and 95% interval, back to the median age of the root. "
    "The size is the effective number of individuals times the generation time."
)
_RE = (
    "How many infections each one causes: the median and 95% interval in each epoch, back to the "
    "median age of the root. Above the line at 1, the epidemic grows."
)
_EFFECTIVE_PRIOR = (
    "The effective prior is the typed one times the tree prior and the other calibrations, "
    "sampled without the data."
)


def time_section(summary: Summary, samples: StoredSamples, timescale: Timescale) -> str:
    dating, parts = summary["dating"], []
    if doubling := doubling_sentence(summary):
        parts.append(element("p", doubling))
    if dating["population"]:
        parts += [
            "<h3>Population size through time</h3>",
            caption(_POPULATION),
            _population_chart(dating),
        ]
    if dating["reproductive_number"]:
        parts += ["<h3>Re through time</h3>", caption(_RE), _re_chart(dating)]
    if fit := timescale.regression():
        parts += [
            "<h3>Root to tip</h3>",
            caption(_regression_caption(fit)),
            _regression_chart(fit, timescale.dating),
        ]
    if timescale.calibrations:
        keys = "".join(colour_key(colour, name) for name, colour in _AGE_COLOURS.items())
        prior = timescale.prior_samples()
        figures = (
            _calibration(clade, prior[f"age_{clade.name}"], samples.column(f"age_{clade.name}"))
            for clade in timescale.calibrations
        )
        parts += [
            "<h3>Calibrations</h3>",
            caption(f"{_EFFECTIVE_PRIOR} {keys}"),
            f'<div class="calibrations">{"".join(figures)}</div>',
        ]
    return "\n".join(parts)


def _population_chart(dating: Entry) -> str:
    curve = dating["population"]
    low, median, high = (
        np.log10([1e300 if size is None else max(size, 1e-300) for size in curve[name]])
        for name in ("lower95", "median", "upper95")
    )
    bottom = math.floor(max(low.min(), median.min() - _MOST_DECADES))
    top = math.ceil(min(high.max(), median.max() + _MOST_DECADES))
    chart = _band_chart(dating, curve["age"], (bottom, top), low, median, high)
    chart.y_axis(4, "size", powers_of_ten=True)
    return chart.svg("Population size through time")


def _re_chart(dating: Entry) -> str:
    curve = dating["reproductive_number"]
    low, median, high = (np.array(curve[name]) for name in ("lower95", "median", "upper95"))
    top = max(1.2, min(1.05 * high.max(), 3 * median.max()))
    chart = _band_chart(dating, curve["age"], (0, top), low, median, high)
    chart.y_axis(4, "Re")
    chart.line(_times(dating, curve["age"])[[0, -1]], np.ones(2), f"curve {colour_class(7)}")
    return chart.svg("Re through time")


def _times(dating: Entry, ages: list[float]) -> NDArray[np.float64]:
    latest = dating["latest_date"]
    return np.array(ages) if latest is None else latest - np.array(ages)


def _band_chart(
    dating: Entry, ages: list[float], extent: tuple[float, float], *curves: NDArray[np.float64]
) -> Chart:
    """The `curves` are the lower end of the band, the median and the upper end."""
    (low, median, high), times = curves, _times(dating, ages)
    chart = Chart(_SIZE, (times.min(), times.max()), extent, left=_LEFT)
    chart.x_axis(6, "age" if dating["latest_date"] is None else "date")
    chart.line(np.append(times, times[::-1]), np.append(low, high[::-1]), "interval")
    chart.line(times, median, f"curve {colour_class(0)}")
    return chart


def _regression_caption(fit: Regression) -> str:
    verdict = "a temporal signal" if fit.has_signal else "<b>no clear temporal signal</b>"
    text = (
        f"Distances on a parsimony tree, from the root that fits best, show {verdict}: slope "
        f"{fit.rate:.3g}, correlation {fit.correlation:.2f}, p = {fit.chance:.3g} against shuffled "
        "dates. "
    )
    if not fit.strays:
        return text + "A tip far from the line may have a wrong date or a poor sequence."
    text += "These figures leave out the tips that are <b>off the clock</b>, but the run does not: "
    return text + colour_key(1, listed([stray.taxon for stray in fit.strays]))


def _regression_chart(fit: Regression, dating: Dating) -> str:
    strays = [(s.height, s.distance) for s in fit.strays if s.distance is not None]
    stray_heights, stray_distances = np.reshape(strays, (-1, 2)).T
    ends = np.array([fit.heights.min(), fit.heights.max()])
    line = fit.distances.mean() - fit.rate * (ends - fit.heights.mean())
    times = dating.time_at(np.append(fit.heights, stray_heights))
    margin, distances = 0.02 * np.ptp(times), np.concatenate([fit.distances, stray_distances, line])
    across = times.min() - margin, times.max() + margin
    chart = Chart(_SIZE, across, (min(distances.min(), 0), 1.05 * distances.max()), left=_LEFT)
    chart.y_axis(4, "substitutions per site")
    chart.x_axis(6, dating.time_word)
    chart.line(dating.time_at(ends), line, f"curve {colour_class(7)}")
    chart.dots(dating.time_at(fit.heights), fit.distances, f"dot {colour_class(0)}")
    chart.dots(dating.time_at(stray_heights), stray_distances, f"dot {colour_class(1)}")
    return chart.svg(f"Root-to-tip distance against {dating.time_word}")


def _calibration(clade: Clade, prior: NDArray[np.float64], posterior: NDArray[np.float64]) -> str:
    assert clade.age
    typed = clade.age.numbers(np.random.default_rng(0), 4000)
    ends = np.array([np.quantile(draws, [0.002, 0.99]) for draws in (typed, prior, posterior)])
    low, high = max(float(ends.min()), 0), float(ends.max())
    curves = []
    for draws in (prior, posterior.ravel()):
        shown = draws[(low <= draws) & (draws <= high)]
        counts = smoothed_counts(shown[None], low, high)[0]
        curves.append(counts / counts.mean() / (high - low) * len(shown) / len(draws))
    edges = np.linspace(low, high, len(curves[0]) + 1)
    ages = (edges[1:] + edges[:-1]) / 2
    curves.insert(0, clade.age.densities(edges))
    chart = Chart((440, 150), (low, high), (0, float(np.max(curves))), left=14)
    chart.x_axis(4, "age")
    for curve, row in zip(curves, _AGE_COLOURS.values(), strict=True):
        chart.line([low, *ages, high], np.pad(curve, 1), f"density {colour_class(row)}")
    title = f"{clade.name}: {clade.age}"
    return f"<figure>{element('figcaption', title)}{chart.svg(title)}</figure>"
