"""Bounds on input, far above real use, so that a damaged file cannot exhaust the machine."""

MAX_FILE_BYTES = 2**30  # after decompression
MAX_LINES = 25_000_000
# A file may hold so many blanks and line ends, and beyond that so many for each visible character.
MAX_BLANKS, MAX_BLANKS_PER_CHARACTER = 1_000_000, 50
MAX_TAXA = 1_000_000
MAX_SITES = 300_000_000
MAX_DIFFERENCES = 100_000_000  # cells of a VCF that are not the reference's
MAX_VARIED_CELLS = 2**31  # of MAPLE or VCF: the taxa, times the sites at which any has another base
MAX_NAME_LENGTH = 10_000
MAX_TREE_DEPTH = 1_000_000
MAX_COMMENT_DEPTH = 1_000
MAX_SITE_RANGES = 1_000_000  # in one partition file, once its charsets are expanded
MAX_COMMANDS = 200_000  # of a NEXUS file, outside its matrix and trees
MAX_POLYMORPHISMS = 128  # different sets of standard states in a matrix
MAX_LOCI = 100_000  # files in a folder
