"""The consensus as an SVG figure, which stands alone or sits inside the report."""

import math
import unicodedata

from hpcphylo.summary.report.charts import round_step, round_ticks
from hpcphylo.summary.report.markup import as_markup
from hpcphylo.summary.trees.layout import PlacedNode, TreeLayout
from hpcphylo.summary.wording import PROVISIONAL, STRONG_SUPPORT, printable, support_label

# In larger trees only the doubtful branches carry a number.
MOST_TAXA_FULLY_LABELLED = 30
_INK, _DOUBT, _INTERVAL = "#1f2933", "#b4440e", "#2b6cb0"
_FONTS = "'Helvetica Neue', Arial, 'Liberation Sans', sans-serif"
_WIDTH, _NARROWEST_TREE, _MARGIN = 900, 420, 16


class TreeFigure:
    def __init__(self, layout: TreeLayout) -> None:
        self._layout = layout
        self._is_small = layout.taxon_count <= MOST_TAXA_FULLY_LABELLED
        self._font = 15 if self._is_small else 12
        self._row_height = min(max(400 / layout.taxon_count, 22), 40) if self._is_small else 16
        names = max(_text_width(node.name or "") for node in layout.nodes) * self._font + 8
        self._left = _MARGIN + 2 * self._font  # room for a support label next to the root
        tree_width = max(_WIDTH - self._left - names - _MARGIN, _NARROWEST_TREE)
        self._width = math.ceil(self._left + tree_width + names + _MARGIN)
        deepest = max(node.depth for node in layout.nodes)
        # Where height 0 is drawn. No tip need reach it if the tips' dates are sampled.
        self._tip_depth = layout.nodes[0].branch["height_mean"] if layout.dating else deepest
        oldest = max((node.branch.get("height_hpd95") or [0, 0])[1] for node in layout.nodes)
        self._span = max(self._tip_depth, oldest) or 1.0
        self._scale = tree_width / self._span

    def svg(self) -> str:
        nodes = self._layout.nodes
        bottom = self._y(self._layout.taxon_count - 1) + 30
        height = math.ceil(bottom + 44)
        lines = "".join(self._branches(node) for node in nodes if node.children)
        mark = ""
        if self._layout.provisional:
            mark = f'<text x="{_MARGIN}" y="{height + 16}" fill="{_DOUBT}">{PROVISIONAL}</text>'
            height += 28
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self._width}" height="{height}" '
            f'viewBox="0 0 {self._width} {height}" font-family="{_FONTS}" '
            f'font-size="{self._font}" fill="{_INK}" role="img" aria-label="Consensus tree">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *(self._height_interval(node) for node in nodes),
            f'<path d="{lines}" fill="none" stroke="{_INK}" stroke-linecap="square" '
            f'stroke-width="{1.5 if self._is_small else 1.1}"/>',
            *(self._support(node) if node.children else self._tip(node) for node in nodes[1:]),
            self._axis(bottom) if self._layout.rooting == "clock" else self._scale_bar(bottom),
            mark,
            "</svg>",
        ]
        return "\n".join(filter(None, parts))

    def _x(self, depth: float) -> float:
        return round(self._left + (depth + self._span - self._tip_depth) * self._scale, 1)

    def _y(self, row: float) -> float:
        return round(_MARGIN + self._font / 2 + row * self._row_height, 1)

    def _branches(self, node: PlacedNode) -> str:
        children = [self._layout.nodes[child] for child in node.children]
        x = self._x(node.depth)
        across = "".join(f"M{x} {self._y(child.row)}H{self._x(child.depth)}" for child in children)
        return f"M{x} {self._y(children[0].row)}V{self._y(children[-1].row)}{across}"

    def _tip(self, node: PlacedNode) -> str:
        x, y = self._x(node.depth) + 6, self._y(node.row) + 0.35 * self._font
        return f'<text class="taxon" x="{x:.1f}" y="{y:.1f}">{as_markup(node.name or "")}</text>'

    def _support(self, node: PlacedNode) -> str:
        if node.support is None:
            return ""
        x, y = self._x(node.depth), self._y(node.row)
        is_strong = node.support >= STRONG_SUPPORT
        colour = _INK if is_strong else _DOUBT
        mark = (
            f'<circle cx="{x}" cy="{y}" r="{3.2 if self._is_small else 2.5}" stroke="{colour}" '
            f'fill="{colour if is_strong else "#fff"}"><title>{_details(node)}</title></circle>'
        )
        if is_strong and not self._is_small:
            return mark
        # The side of the branch that faces away from its parent is the emptier one.
        parent = self._layout.nodes[node.parent or 0]
        size = 12 if self._is_small else 10
        y += -4 if node.row <= parent.row else 3 + 0.8 * size
        place = f'x="{x - 4:.1f}" y="{y:.1f}" font-size="{size}" text-anchor="end"'
        return (
            f'<text class="support" {place} fill="{colour}" stroke="#fff" stroke-width="2.5" '
            f'paint-order="stroke">{support_label(node.support)}</text>{mark}'
        )

    def _height_interval(self, node: PlacedNode) -> str:
        interval = node.branch.get("height_hpd95")
        if not interval:
            return ""
        low, high = (self._x(self._tip_depth - height) for height in interval)
        return (
            f'<path d="M{low} {self._y(node.row)}H{high}" stroke="{_INTERVAL}" opacity="0.28" '
            f'stroke-width="{8 if self._is_small else 6}"/>'
        )

    def _scale_bar(self, y: float) -> str:
        length = round_step(self._span / 4)
        return (
            f'<path d="M{self._left} {y - 4}v4h{length * self._scale:.1f}v-4" fill="none" '
            f'stroke="{_INK}"/><text x="{self._left}" y="{y + 18}" font-size="12">'
            f"{length:g} substitutions per site</text>"
        )

    def _axis(self, y: float) -> str:
        dating = self._layout.dating or {}
        if (latest := dating.get("latest_date")) is not None:
            dates = round_ticks((latest - self._span, latest), 4)
            heights, title = [(latest - date, label) for date, label in dates], "date"
        elif least := dating.get("least_age"):
            ages = round_ticks((least, least + self._span), 4)
            heights, title = [(age - least, label) for age, label in ages], "age"
        else:
            step = round_step(self._span / 4)
            heights = [(n * step, f"{n * step:g}") for n in range(int(self._span / step) + 1)]
            title = "age" if dating.get("unit") == "time" else "height, in substitutions per site"
        ticks = [(self._x(self._tip_depth - height), label) for height, label in heights]
        marks = "".join(f"M{x} {y}v5" for x, _ in ticks)
        labels = "".join(f'<text x="{x}" y="{y + 18}">{label}</text>' for x, label in ticks)
        right = self._x(self._tip_depth)
        return (
            f'<path d="M{self._left} {y}H{right}{marks}" fill="none" stroke="{_INK}"/>'
            f'<g font-size="12" text-anchor="middle">{labels}<text y="{y + 36}" '
            f'x="{(self._left + right) / 2:.1f}">{title}</text></g>'
        )


def _details(node: PlacedNode) -> str:
    details = [f"posterior {node.branch['probability']:.3f}"]
    for quantity in ("length", "height"):
        if interval := node.branch.get(f"{quantity}_hpd95"):
            mean = node.branch[f"{quantity}_mean"]
            details.append(f"{quantity} {mean:.3g} ({interval[0]:.3g} to {interval[1]:.3g})")
    return ", ".join(details)


def _text_width(text: str) -> float:
    """A generous guess at the width in ems, since the reader's fonts are unknown."""
    width = 0.0
    for letter in printable(text):
        if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
            width += 1.05
        elif letter in "fijlrt .,'()|":
            width += 0.42
        else:
            width += 0.64 if letter.islower() or letter.isdigit() or letter == "_" else 0.84
    return width
