"""The report's small charts, as inline SVG styled by report.css."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcphylo.summary.report.markup import as_markup, colour_class

_TRACE_POINTS = 600
_DENSITY_BINS = 120
_TOP, _RIGHT, _BOTTOM = 8, 14, 24

Range = tuple[float, float]


class Chart:
    """A chart of `size` pixels, whose methods take the data's units. `left` is its margin."""

    def __init__(self, size: tuple[int, int], x_range: Range, y_range: Range, left: int) -> None:
        self._width, self._height = size
        self._x_range, self._y_range = _widened(x_range), _widened(y_range)
        self._left, self._bottom = left, self._height - _BOTTOM
        self._parts: list[str] = []

    def x(self, values: ArrayLike) -> NDArray[np.float64]:
        return np.interp(np.asarray(values), self._x_range, (self._left, self._width - _RIGHT))

    def y(self, values: ArrayLike) -> NDArray[np.float64]:
        return np.interp(np.asarray(values), self._y_range, (self._bottom, _TOP))

    def x_axis(self, ticks: int, title: str = "", smallest_step: float = 0) -> None:
        self.line(self._x_range, [self._y_range[0]] * 2, "axis")
        for value, label in round_ticks(self._x_range, ticks, smallest_step):
            x = float(self.x(value))
            self._parts.append(f'<path class="axis" d="M{x:.1f} {self._bottom}v4"/>')
            anchor = "end" if x + 3.5 * len(label) > self._width else "middle"
            self._text(x, self._bottom + 17, label, anchor)
        if title:
            self._height += 18
            self._text((self._left + self._width - _RIGHT) / 2, self._bottom + 36, title, "middle")

    def y_axis(self, ticks: int, title: str = "", *, powers_of_ten: bool = False) -> None:
        for value, label in round_ticks(self._y_range, ticks, int(powers_of_ten)):
            label = f"{10.0**value:g}" if powers_of_ten else label
            self.line(self._x_range, [value, value], "grid")
            self._text(self._left - 6, float(self.y(value)) + 4, label, "end")
        if title:
            self._parts.append(
                f'<text transform="translate(12 {(_TOP + self._bottom) / 2}) rotate(-90)" '
                f'text-anchor="middle">{as_markup(title)}</text>'
            )

    def line(self, xs: ArrayLike, ys: ArrayLike, style: str) -> None:
        points = np.column_stack([self.x(xs), self.y(ys)])
        text = "%.1f,%.1f " * len(points) % tuple(points.ravel().tolist())
        self._parts.append(f'<polyline class="{style}" points="{text.rstrip()}"/>')

    def dots(self, xs: ArrayLike, ys: ArrayLike, style: str) -> None:
        places = np.column_stack([self.x(xs), self.y(ys)]).round().astype(int).tolist()
        for x, y in sorted(set(map(tuple, places))):
            self._parts.append(f'<circle class="{style}" cx="{x}" cy="{y}" r="3"/>')

    def svg(self, description: str) -> str:
        return (
            f'<svg class="chart" viewBox="0 0 {self._width} {self._height}" role="img" '
            f'aria-label="{as_markup(description)}">{"".join(self._parts)}</svg>'
        )

    def _text(self, x: float, y: float, text: str, anchor: str) -> None:
        place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
        self._parts.append(f"<text {place}>{as_markup(text)}</text>")


def trace_chart(name: str, states: NDArray[np.int64], draws: NDArray[np.float64]) -> str:
    shown = slice(None, None, math.ceil(draws.shape[1] / _TRACE_POINTS))
    chart = Chart((600, 130), (states.min(), states.max()), (draws.min(), draws.max()), left=68)
    chart.y_axis(2)
    chart.x_axis(4, smallest_step=1)
    for row, chain in enumerate(draws):
        chart.line(states[row, shown], chain[shown], f"trace {colour_class(row)}")
    return chart.svg(f"Trace of {name}")


def smoothed_counts(
    draws: NDArray[np.float64], low: float, high: float
) -> list[NDArray[np.float64]]:
    """Histograms smoothed by a Gaussian, and mirrored at the ends so that a bound stays sharp."""
    bin_width = (high - low) / _DENSITY_BINS
    bandwidth = max((draws / bin_width).std(axis=1).mean() * draws.shape[1] ** -0.2, 1.0)
    reach = math.ceil(3 * bandwidth)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / bandwidth) ** 2)
    curves = []
    for chain in draws:
        bins = ((chain - low) / bin_width).astype(int).clip(max=_DENSITY_BINS - 1)
        counts = np.bincount(bins, minlength=_DENSITY_BINS)
        curves.append(np.convolve(np.pad(counts, reach, "symmetric"), kernel, "valid"))
    return curves


def density_chart(name: str, draws: NDArray[np.float64]) -> str:
    low, high = float(draws.min()), float(draws.max())
    curves = smoothed_counts(draws, low, high)
    chart = Chart((300, 130), (low, high), (0, float(np.max(curves))), left=24)
    chart.x_axis(2)
    outline = np.concatenate([[low], np.linspace(low, high, _DENSITY_BINS), [high]])
    for row, curve in enumerate(curves):
        chart.line(outline, np.pad(curve, 1), f"density {colour_class(row)}")
    return chart.svg(f"Density of {name}")


def agreement_chart(by_chain: NDArray[np.float64], chains: Sequence[int], allowed: float) -> str:
    """Each split's probability in one chain against the others', from [splits, chains]."""
    chart = Chart((360, 336), (0, 1), (0, 1), left=46)
    is_pair = len(chains) == 2
    chart.y_axis(4, f"probability in chain {chains[1]}" if is_pair else "in one chain")
    chart.x_axis(4, f"probability in chain {chains[0]}" if is_pair else "in the other chains")
    chart.line([0, 0, 1 - allowed, 1, 1, allowed], [0, allowed, 1, 1, 1 - allowed, 0], "band")
    for row in [1] if is_pair else range(len(chains)):
        others = np.delete(by_chain, row, axis=1).mean(axis=1)
        chart.dots(others, by_chain[:, row], f"dot {colour_class(0 if is_pair else row)}")
    return chart.svg("Split probabilities, chain against chain")


def particle_ess_chart(ess_by_step: Sequence[float]) -> str:
    steps = np.arange(1, len(ess_by_step) + 1)
    chart = Chart((560, 190), (1, len(steps)), (0, 1), left=46)
    chart.y_axis(4, "relative ESS")
    chart.x_axis(5, "merge step", smallest_step=1)
    chart.line(steps, ess_by_step, f"curve {colour_class(0)}")
    if len(steps) <= 60:
        chart.dots(steps, ess_by_step, f"dot {colour_class(0)}")
    return chart.svg("Particle ESS by merge step")


def _widened(span: Range) -> Range:
    low, high = map(float, span)
    return (low, high) if high > low else (low - 1, high + 1)


def round_ticks(span: Range, fewest: int, smallest_step: float = 0) -> list[tuple[float, str]]:
    step = max(round_step((span[1] - span[0]) / fewest), smallest_step)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    numbers = range(math.ceil(span[0] / step - 1e-9), math.floor(span[1] / step + 1e-9) + 1)
    style = f".{decimals}f" if decimals <= 6 else ".6g"
    return [(number * step, format(number * step, style)) for number in numbers]


def round_step(at_most: float) -> float:
    """The largest 1, 2 or 5 times a power of ten that fits, for ticks and scale bars."""
    power = 10.0 ** math.floor(math.log10(at_most))
    return power * next((factor for factor in (5, 2) if factor * power <= at_most), 1)
