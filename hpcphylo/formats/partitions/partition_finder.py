"""PartitionFinder's result, best_scheme.txt, and its input, partition_finder.cfg."""

import re

from hpcphylo.formats.partitions.site_sets import SiteSet, SiteSetParser, chosen_scheme, set_key
from hpcphylo.formats.text.source import Source

BEST_SCHEME = re.compile(r"(?im)^[^\S\n]*Subset[^\S\n]*\|[^\S\n]*Best Model[^\S\n]*\|")
CONFIGURATION = re.compile(r"(?im)^[^\S\n]*\[data_blocks\]")
_SUBSET = re.compile(r"(?i)\bSubset([0-9]+)\s*=([^;]*)")
_UNLINKED = re.compile(r"(?i)\s*branchlengths\s*[:=]\s*unlinked")


def parse_best_scheme(source: Source, site_count: int) -> tuple[list[SiteSet], list[str]]:
    """The subsets and warnings. Version 1 lists the sites in its table, and version 2 below it."""
    parser = SiteSetParser(site_count)
    columns: list[str] = []
    rows: list[tuple[int, dict[str, str]]] = []
    sites: dict[str, tuple[int, str]] = {}
    for line, text in enumerate(source.text.split("\n"), 1):
        cells = [cell.strip() for cell in text.split("|")]
        if BEST_SCHEME.match(text):
            if columns:
                raise source.fault(f"line {line}: a second scheme begins. Keep one.")
            columns = [cell.lower() for cell in cells]
        elif columns and len(cells) > 2:
            rows.append((line, dict(zip(columns, cells, strict=False))))
        elif subset := _SUBSET.search(text):
            sites.setdefault(subset[1], (line, subset[2]))
    site_sets = []
    for line, row in rows:
        number = row.get("subset", "")
        place, ranges = sites.pop(number, (line, row.get("subset sites", "")))
        members = row.get("partition names") or row.get("subset partitions") or ","
        site_set = parser.parse(f"Subset{number}" if "," in members else members, place, ranges, {})
        site_set.model, site_set.model_line = row.get("best model"), line
        site_sets.append(site_set)
    for number, (line, _) in sites.items():
        raise source.fault(f"line {line}: the table lacks subset {number[:9]}. Restore it.")
    return site_sets, _branch_warnings(source)


def parse_configuration(
    source: Source, site_count: int, scheme: str | None
) -> tuple[list[SiteSet], list[str]]:
    """The data blocks, or the user's grouping of them that `scheme` names; and warnings."""
    parser = SiteSetParser(site_count)
    blocks: list[SiteSet] = []
    known: dict[str, SiteSet] = {}
    schemes: dict[str, list[SiteSet]] = {}
    section = ""
    warnings = _branch_warnings(source)
    for line, text in enumerate(source.text.split("\n"), 1):
        name, equals, body = (part.strip("; \t") for part in text.split("#")[0].partition("="))
        if name.startswith("["):
            section = name.lower()
        elif section == "[data_blocks]" and name:
            blocks.append(parser.parse(re.sub(r"(?i)^charset\s+", "", name), line, body, {}))
            known[set_key(blocks[-1].name)] = blocks[-1]
        elif section == "[schemes]" and "(" in body:
            schemes[name] = [
                parser.parse("_".join(group.replace(",", " ").split()), line, group, known)
                for group in re.findall(r"\(([^()]*)\)", body)
            ]
        elif equals and name.lower() == "models":
            warnings.append(f"The candidate models (line {line}) are not tried: --model is used.")
    if scheme is not None:
        return schemes[chosen_scheme(source.path, schemes, scheme)], warnings
    if schemes:
        warnings.append("The data blocks are the partitions. For a scheme, add --scheme NAME.")
    return blocks, warnings


def _branch_warnings(source: Source) -> list[str]:
    return [
        f"Unlinked branch lengths (line {line}) are not applied: partitions share them, each "
        "with a rate of its own."
        for line, text in enumerate(source.text.split("\n"), 1)
        if _UNLINKED.match(text)
    ]
