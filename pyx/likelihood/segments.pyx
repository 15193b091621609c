"""Lays site patterns out for the vector kernel.

A segment is a run of patterns of one partition, which the kernel prunes in one go.
"""

cimport cython
from libc.stdint cimport uint32_t

from hpcphylo._native.clade_keys cimport taxon_key
from hpcphylo._native.kernel cimport (
    BASES, DRAWN_LANES, LANES, QUAD, WAYS, Constant, Drawing, Drawn, Header, Loops, Matrix, Row, Shelf,
    draw_categories, drawn_bytes, supported_kernel)
from hpcphylo._native.sparse cimport draw_sparse, lay_out_sparse

import numpy as np

# Remembered repeats: clades per taxon, and the memory that more than the fewest may take.
cdef enum:
    FEWEST_CLADES = 4
    MOST_CLADES = 24
    CLADE_BYTES = 48 << 20


def vector_paths():
    """The kernels that this processor can run, fastest first."""
    names = []
    while supported_kernel(len(names)):
        names.append(supported_kernel(len(names)).name.decode())
    return names


cdef size_t rounded(size_t count, size_t unit) noexcept:
    return (count + unit - 1) // unit * unit


cdef void* reserve(Segments laid, size_t size) except NULL:
    """Zeroed and aligned. Pages that are never used cost nothing."""
    cdef uint8_t[::1] block = np.zeros(size + 64, np.uint8)
    laid.memory.append(block)
    return <void*>((<size_t>&block[0] + 63) & ~(<size_t>63))


cdef void* kept(Segments laid, values, kind) except NULL:
    array = np.ascontiguousarray(values, kind)
    laid.memory.append(array)
    return <void*><size_t>array.ctypes.data


cdef Matrix* new_matrix(Segments laid, given) except NULL:
    cdef Matrix* matrix = <Matrix*>reserve(laid, sizeof(Matrix))
    cdef int at
    for at, value in enumerate(given.exchange):
        matrix.exchange[at] = value
    for at, value in enumerate(given.frequencies):
        matrix.frequency[at] = value
    return matrix


cdef Loops loops_of(const Kernel* kernel, int states, bint one_rate, bint protein) noexcept:
    if states == BASES:
        return (kernel.one_rate if one_rate else kernel.bases)[0]
    if states < BASES:
        return (kernel.two_states if states == 2 else kernel.three_states)[0]
    return (kernel.amino_acids if protein else kernel.any_states)[0]


cdef size_t prepare_drawing(Segments laid, Segment* segment, group, sets) except 0:
    """Returns the size of the segment's share of a partial under drawn categories."""
    cdef Drawing* drawing = &segment.drawing
    cdef int states = segment.states, categories = group.substitution.rate_categories
    cdef int lanes = rounded(
        np.minimum(group.counts, categories).sum() + categories * (DRAWN_LANES - 1), DRAWN_LANES)
    codes = np.pad(group.alphabet.codes(sets), ((0, 0), (0, 1)), constant_values=states)
    drawing.loops = laid.kernel.drawn_bases if states == BASES else laid.kernel.drawn_amino_acids
    drawing.categories, drawing.code_count = categories, len(group.alphabet.code_sets)
    drawing.codes = <uint8_t*>kept(laid, codes, np.uint8)
    drawing.offset, drawing.value_offset = laid.draw_size, laid.drawn_partial_size
    laid.draw_size += rounded(drawn_bytes(states, laid.taxa, lanes), 64) // 8
    cdef size_t size = (sizeof(Header) + lanes * states * sizeof(float)) // 8
    laid.drawn_partial_size += size
    return size


cdef object lay_out(Segments laid, Segment* segment, group, keys):
    """Fills in the segment, and returns its share of each tip, the missing one included."""
    model, alphabet, sets, counts = group.substitution, group.alphabet, group.sets, group.counts
    cdef int states = len(alphabet.states), unseen = (counts == 0).sum()
    cdef bint constants = model.invariable or unseen
    cdef bint one_rate = states == BASES and model.rate_categories == 1
    cdef bint single = one_rate and not (constants or group.eigensystem or group.repetitive)
    segment.variable_sites, segment.unseen_copies = group.conditioned, group.unseen_copies
    if group.eigensystem:
        frequency, eigenvalue, projector = group.eigensystem
        segment.given.frequency = <double*>kept(laid, frequency, float)
        segment.given.eigenvalue = <double*>kept(laid, eigenvalue, float)
        segment.given.projector = <double*>kept(laid, projector, float)
        segment.ordered = group.ordered
    # Padding and repeated patterns come first, so that the rest all have weight 1.
    cdef int lanes = LANES if single else QUAD
    cdef int size = rounded(len(counts), lanes), padding = size - len(counts)
    order = np.argsort(counts == 1, kind="stable")
    order = np.append(np.full(padding, order[0]), order)
    sets, counts = sets[:, order], counts[order].astype(float)
    counts[:padding] = 0
    segment.patterns, segment.weighted = size, rounded((counts != 1).sum(), lanes)
    segment.weights = <double*>kept(laid, counts, float)
    segment.states, segment.groups = states, rounded(model.rate_categories, QUAD) // QUAD
    segment.code_sets = <uint32_t*>kept(laid, alphabet.code_sets, np.uint32)
    segment.loops = (laid.kernel.single_category[0] if single else
                     loops_of(laid.kernel, states, one_rate, model.matrix is not None))

    segment.row_offset = sizeof(Header) // 8 + (0 if single else rounded(size // 4, 8))
    cdef size_t end = segment.row_offset + size * states * (1 if one_rate else segment.groups * QUAD)
    if constants:
        shared = np.bitwise_and.reduce(sets, axis=0)
        where = padding + (np.arange(unseen) if unseen else
                           np.flatnonzero(shared[padding:] if group.sites else []))
        segment.constants = <Constant*>kept(
            laid, np.column_stack([where, shared[where]]), np.uint32)
        segment.constant_count, segment.exponent_offset = len(where), end
        end += rounded(size, 8)
    sets = np.vstack([sets, np.full(size, alphabet.missing, sets.dtype)])
    if group.has_drawn_loops:
        end = max(end, prepare_drawing(laid, segment, group, sets))
    segment.value_offset = laid.partial_size
    laid.sizes[segment.number] = end
    laid.partial_size += end
    if not single:
        segment.slot_offset = laid.work.slot_size
        laid.work.slot_size += 2 * size

    codes = sets if single else alphabet.codes(sets).astype(np.uint16)
    used = (codes.max(axis=1) + 1) * (sets != alphabet.missing).any(axis=1)
    return np.hstack([tip_headers(keys, used), np.ascontiguousarray(codes).view(np.uint8)])


cdef object lay_out_as_sparse(Segments laid, Segment* segment, group, keys):
    """As `lay_out`. A tip's share only says which it is."""
    cdef size_t partial_size, draw_size
    partial_size, draw_size = lay_out_sparse(
        segment, group, laid.kernel.name.decode() != "portable", laid.memory)
    segment.value_offset, segment.drawing.offset = laid.partial_size, laid.draw_size
    laid.partial_size += partial_size
    laid.draw_size += rounded(draw_size, 8)
    laid.has_sparse = True
    return tip_headers(keys, np.zeros(len(keys)))


cdef object tip_headers(keys, used_codes):
    numbers = np.column_stack([used_codes, np.arange(len(keys))]).astype(np.uint32)
    return np.hstack([keys[:, None].view(np.uint8), numbers.view(np.uint8)])


cdef int prepare_work(Segments laid, groups, double share) except -1:
    cdef Workspace* work = &laid.work
    cdef Segment* segment
    cdef size_t index, most = 0, table = 0, partial = 0, each, clades, taxa = laid.taxa
    for index in range(work.segment_count):
        segment = laid.each + index
        if segment.sparse:
            continue
        most = max(most, <size_t>segment.patterns)
        each = max(segment.patterns, len(groups[index].alphabet.code_sets))
        table = max(table, each * segment.states * QUAD)
        partial = max(partial, laid.sizes[index])
    work.sites = <double*>reserve(laid, 8 * most)
    work.tables[0] = <double*>reserve(laid, 8 * table)
    work.tables[1] = <double*>reserve(laid, 8 * table)
    work.pair = <double*>reserve(laid, 8 * partial)
    work.identity = <Row*>kept(laid, np.arange(most), np.uint16)
    work.zeros = <Row*>reserve(laid, most * sizeof(Row))
    work.buckets = <Row*>reserve(laid, 8 * most * sizeof(Row))
    work.pairs = <uint32_t*>reserve(laid, 4 * most)
    if work.slot_size:
        each = work.slot_size * sizeof(Row) + work.segment_count * sizeof(Shelf) // WAYS
        clades = min(MOST_CLADES * max(taxa, <size_t>32), <size_t>(share * CLADE_BYTES) // each)
        work.shelf_count = max(FEWEST_CLADES * taxa, clades) // WAYS
        work.shelves = <Shelf*>reserve(
            laid, work.shelf_count * work.segment_count * sizeof(Shelf))
        work.slots = <Row*>reserve(laid, work.shelf_count * WAYS * work.slot_size * sizeof(Row))
    return 0


@cython.final
cdef class Segments:
    def __init__(self, groups, path, double share):
        """One for each group of patterns. They are about this `share` of the alignment."""
        cdef Segment* segment
        cdef int number
        self.memory = []
        self.kernel = supported_kernel(vector_paths().index(path))
        self.taxa = self.work.taxa = len(groups[0].sets)
        self.count = self.work.segment_count = len(groups)
        self.each = <Segment*>reserve(self, self.count * sizeof(Segment))
        self.sizes = <size_t*>reserve(self, self.count * sizeof(size_t))
        keys = np.array([taxon_key(number) for number in range(self.taxa + 1)], np.uint64)
        keys[self.taxa] = 0
        self.work.all_taxa = keys.sum()
        tips, matrices = [], {}
        for number, group in enumerate(groups):
            segment, model = self.each + number, group.substitution
            segment.number, segment.partition, segment.work = number, group.partition, &self.work
            segment.code_offset = self.row_size
            tips.append(lay_out_as_sparse(self, segment, group, keys) if group.is_sparse
                        else lay_out(self, segment, group, keys))
            self.row_size += tips[number].shape[1]
            if model.matrix:
                owner = group.partition if model.free_frequencies else model.matrix
                if owner not in matrices:
                    matrices[owner] = <size_t>new_matrix(self, model.matrix)
                segment.matrix = <Matrix*><size_t>matrices[owner]
        self.codes = <uint8_t*>kept(self, np.hstack(tips), np.uint8)
        self.work.missing = self.codes + self.taxa * self.row_size
        prepare_work(self, groups, share)
        if self.has_sparse or not all([group.has_drawn_loops for group in groups]):
            # The others keep their places in a partial, so all do.
            self.drawn_partial_size = self.partial_size
            for number in range(self.count):
                self.each[number].drawing.value_offset = self.each[number].value_offset

    cdef void release(self, double* partial) noexcept nogil:
        cdef int number
        for number in range(self.count):
            if self.each[number].sparse:
                self.each[number].release(partial, self.each + number)

    cdef void draw(self, int number, const Process* process, const double* root, uint64_t key,
                   double* out) noexcept nogil:
        cdef const Segment* segment = self.each + number
        if segment.drawing.loops and segment.sparse:
            draw_sparse(segment, process, root, key, out + segment.drawing.offset)
        elif segment.drawing.loops:
            draw_categories(segment, process, root, key, <Drawn*>(out + segment.drawing.offset))
