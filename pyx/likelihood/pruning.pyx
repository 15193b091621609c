"""Site patterns laid out for the vector kernel."""

cimport cython

import numpy as np

# Remembered repeats: clades per taxon, and the memory that more than the fewest may take.
cdef enum:
    FEWEST_CLADES = 4
    MOST_CLADES = 24
    CLADE_BYTES = 48 << 20


# In a group, leaving room for padding.
MOST_GROUPED = MOST_PATTERNS - 32


def vector_paths():
    """The kernels that this processor can run, fastest first."""
    names = []
    while supported_kernel(len(names)):
        names.append(supported_kernel(len(names)).name.decode())
    return names


cdef size_t rounded(size_t count, size_t unit) noexcept:
    return (count + unit - 1) // unit * unit


cdef void* reserve(Patterns patterns, size_t size) except NULL:
    """Zeroed and aligned. Pages that are never used cost nothing."""
    cdef uint8_t[::1] block = np.zeros(size + 64, np.uint8)
    patterns.memory.append(block)
    patterns.working_bytes += size
    return <void*>((<size_t>&block[0] + 63) & ~(<size_t>63))


cdef void* kept(Patterns patterns, values, kind) except NULL:
    array = np.ascontiguousarray(values, kind)
    patterns.memory.append(array)
    patterns.working_bytes += array.nbytes
    return <void*><size_t>array.ctypes.data


cdef Matrix* new_matrix(Patterns patterns, given) except NULL:
    cdef Matrix* matrix = <Matrix*>reserve(patterns, sizeof(Matrix))
    cdef int at
    for at, value in enumerate(given.exchange):
        matrix.exchange[at] = value
    for at, value in enumerate(given.frequencies):
        matrix.frequency[at] = value
    return matrix


cdef Loops loops_of(const Kernel* kernel, int states, bint single, bint protein) noexcept:
    if states == BASES:
        return (kernel.single_category if single else kernel.bases)[0]
    if states < BASES:
        return (kernel.two_states if states == 2 else kernel.three_states)[0]
    return (kernel.amino_acids if protein else kernel.any_states)[0]


cdef object lay_out(Patterns patterns, Segment* segment, group, keys):
    """Fills in the segment, and returns its share of each tip, the missing one included."""
    model, alphabet, sets, counts = group.substitution, group.alphabet, group.sets, group.counts
    cdef int states = len(alphabet.states), unseen = (counts == 0).sum()
    cdef bint constants = model.invariable or unseen
    cdef bint single = (states == BASES and model.rate_categories == 1 and not constants
                        and not group.eigensystem)
    seen = counts[(sets != alphabet.missing).any(axis=0)].sum()
    patterns.sites += seen
    segment.variable_sites, segment.unseen_copies = group.conditioned, group.unseen_copies
    if group.eigensystem:
        frequency, eigenvalue, projector = group.eigensystem
        segment.given.frequency = <double*>kept(patterns, frequency, float)
        segment.given.eigenvalue = <double*>kept(patterns, eigenvalue, float)
        segment.given.projector = <double*>kept(patterns, projector, float)
        segment.ordered = group.ordered
    # Padding and repeated patterns come first, so that the rest all have weight 1.
    cdef int lanes = LANES if single else QUAD
    cdef int size = rounded(len(counts), lanes), padding = size - len(counts)
    order = np.argsort(counts == 1, kind="stable")
    order = np.append(np.full(padding, order[0]), order)
    sets, counts = sets[:, order], counts[order].astype(float)
    counts[:padding] = 0
    segment.patterns, segment.weighted = size, rounded((counts != 1).sum(), lanes)
    segment.weights = <double*>kept(patterns, counts, float)
    segment.states, segment.groups = states, rounded(model.rate_categories, QUAD) // QUAD
    segment.code_sets = <uint32_t*>kept(patterns, alphabet.code_sets, np.uint32)
    segment.loops = loops_of(patterns.kernel, states, single, model.matrix is not None)

    segment.row_offset = sizeof(Header) // 8 + (0 if single else rounded(size // 4, 8))
    cdef size_t end = segment.row_offset + size * states * (1 if single else segment.groups * QUAD)
    if constants:
        shared = np.bitwise_and.reduce(sets, axis=0)
        where = padding + (np.arange(unseen) if unseen else
                           np.flatnonzero(shared[padding:] if seen else []))
        segment.constants = <Constant*>kept(
            patterns, np.column_stack([where, shared[where]]), np.uint32)
        segment.constant_count, segment.exponent_offset = len(where), end
        end += rounded(size, 8)
    segment.value_offset = patterns.partial_size
    patterns.partial_size += end
    if not single:
        segment.slot_offset = patterns.work.slot_size
        patterns.work.slot_size += 2 * size

    sets = np.vstack([sets, np.full(size, alphabet.missing, sets.dtype)])
    codes = sets if single else alphabet.codes(sets).astype(np.uint16)
    used = (codes.max(axis=1) + 1) * (sets != alphabet.missing).any(axis=1)
    heads = np.column_stack([keys, used.astype(np.uint64)])
    return np.hstack([heads.view(np.uint8), np.ascontiguousarray(codes).view(np.uint8)])


cdef int prepare_work(Patterns patterns, groups) except -1:
    cdef Workspace* work = &patterns.work
    cdef Segment* segment
    cdef size_t index, most = 0, table = 0, partial = 0, end, each, clades, taxa = patterns.taxa
    for index in range(work.segment_count):
        segment = patterns.segments + index
        end = (segment + 1).value_offset if index + 1 < work.segment_count else (
            patterns.partial_size)
        most = max(most, <size_t>segment.patterns)
        each = max(segment.patterns, len(groups[index].alphabet.code_sets))
        table = max(table, each * segment.states * QUAD)
        partial = max(partial, end - segment.value_offset)
    work.sites = <double*>reserve(patterns, 8 * most)
    work.tables[0] = <double*>reserve(patterns, 8 * table)
    work.tables[1] = <double*>reserve(patterns, 8 * table)
    work.pair = <double*>reserve(patterns, 8 * partial)
    work.identity = <Row*>kept(patterns, np.arange(most), np.uint16)
    work.zeros = <Row*>reserve(patterns, most * sizeof(Row))
    work.buckets = <Row*>reserve(patterns, 8 * most * sizeof(Row))
    work.pairs = <uint32_t*>reserve(patterns, 4 * most)
    if work.slot_size:
        each = work.slot_size * sizeof(Row) + work.segment_count * sizeof(Shelf) // WAYS
        clades = min(MOST_CLADES * max(taxa, <size_t>32), CLADE_BYTES // each)
        work.shelf_count = max(FEWEST_CLADES * taxa, clades) // WAYS
        work.shelves = <Shelf*>reserve(
            patterns, work.shelf_count * work.segment_count * sizeof(Shelf))
        work.slots = <Row*>reserve(patterns, work.shelf_count * WAYS * work.slot_size * sizeof(Row))
    return 0


@cython.final
cdef class Patterns:
    def __init__(self, groups, path):
        """A PatternGroup for each segment, in the order of their partitions."""
        cdef Segment* segment
        cdef int number
        self.memory = []
        self.kernel = supported_kernel(vector_paths().index(path))
        firsts = np.cumsum(np.bincount([group.partition + 1 for group in groups]))
        self.taxa, self.partitions = len(groups[0].sets), len(firsts) - 1
        self.first_segment = <int*>kept(self, firsts, np.intc)
        self.work.segment_count = len(groups)
        self.segments = <Segment*>reserve(self, self.work.segment_count * sizeof(Segment))
        keys = np.random.default_rng(0).integers(1 << 64, size=self.taxa + 1, dtype=np.uint64)
        keys[self.taxa] = 0
        self.work.all_taxa = keys.sum()
        tips, matrices = [], {}
        for number, group in enumerate(groups):
            segment, model = self.segments + number, group.substitution
            segment.number, segment.partition, segment.work = number, group.partition, &self.work
            segment.code_offset = self.row_size
            tips.append(lay_out(self, segment, group, keys))
            self.row_size += tips[number].shape[1]
            if model.matrix:
                owner = group.partition if model.free_frequencies else model.matrix
                if owner not in matrices:
                    matrices[owner] = <size_t>new_matrix(self, model.matrix)
                segment.matrix = <Matrix*><size_t>matrices[owner]
        self.codes = <uint8_t*>kept(self, np.hstack(tips), np.uint8)
        self.work.missing = self.codes + self.taxa * self.row_size
        prepare_work(self, groups)

    @property
    def path(self):
        return self.kernel.name.decode()

    cdef Operand tip(self, int taxon, double length) noexcept nogil:
        cdef Operand operand = partial_operand(NULL, length)
        operand.codes = self.codes + taxon * self.row_size
        return operand

    cdef void combine(self, const Process* processes, Operand a, Operand b, double* out,
                      int partition=EVERY_PARTITION) noexcept nogil:
        cdef bint every = partition == EVERY_PARTITION
        cdef Segment* segment = self.segments + self.first_segment[0 if every else partition]
        cdef Segment* end = self.segments + self.first_segment[
            self.partitions if every else partition + 1]
        while segment != end:
            segment.loops.combine(segment, processes + segment.partition, &a, &b, out)
            segment += 1

    cdef double score(self, const Process* processes, Operand a, Operand b, Operand c,
                      int partition=EVERY_PARTITION) noexcept nogil:
        cdef bint every = partition == EVERY_PARTITION
        cdef Segment* segment = self.segments + self.first_segment[0 if every else partition]
        cdef Segment* end = self.segments + self.first_segment[
            self.partitions if every else partition + 1]
        cdef double total = 0
        while segment != end:
            total += segment.loops.score(segment, processes + segment.partition, &a, &b, &c)
            segment += 1
        return total

    cdef void accumulate(self, const double* partial, double* total) noexcept nogil:
        cdef size_t index
        for index in range(self.work.segment_count):
            self.segments[index].loops.accumulate(self.segments + index, partial, total)
