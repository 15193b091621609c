"""Tables of tip dates, fossil ages and clades, and the same in taxon names, NEXUS and Python."""
