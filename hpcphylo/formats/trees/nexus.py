"""The frame of a NEXUS trees file, laid out as FigTree, TreeAnnotator and ape expect it."""

from collections.abc import Sequence

from hpcphylo.formats.trees.newick import quote_name

TREES_FOOTER = "End;\n"


def trees_header(taxa: Sequence[str]) -> str:
    """Everything above the first tree. In the trees, tip i is written as the key i + 1."""
    table = ",\n".join(f"\t\t{key} {quote_name(name)}" for key, name in enumerate(taxa, 1))
    return f"#NEXUS\n\nBegin trees;\n\tTranslate\n{table}\n;\n"
