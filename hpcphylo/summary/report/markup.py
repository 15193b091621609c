"""The small pieces of HTML from which the report is built. Only `markup` is not escaped."""

import html
from collections.abc import Iterable, Sequence

from hpcphylo.summary.wording import printable


def as_markup(text: str) -> str:
    """Text that stays text in HTML and SVG, in an element or an attribute."""
    return html.escape(printable(text))


def element(tag: str, text: str) -> str:
    return f"<{tag}>{as_markup(text)}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(element('li', item) for item in items)}</ul>"


def table(rows: Sequence[Sequence[str]], style: str = "") -> str:
    """The first row has the headings."""
    head, *body = (
        f"<tr>{''.join(element('td' if number else 'th', cell) for cell in row)}</tr>\n"
        for number, row in enumerate(rows)
    )
    return (
        f'<div class="table {style}"><table><thead>{head}</thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>"
    )


def caption(markup: str) -> str:
    return f'<p class="caption">{markup}</p>'


def folded(title: str, markup: str) -> str:
    return f"<details>{element('summary', title)}{markup}</details>"


def colour_key(colour: int, text: str) -> str:
    return f'<span class="key {colour_class(colour)}">{as_markup(text)}</span>'


def colour_class(colour: int) -> str:
    """One of report.css's eight colours. Chains take them in turn."""
    return f"chain{colour % 8}"
