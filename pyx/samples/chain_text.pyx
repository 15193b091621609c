"""Writes and reads the lines of chain files, for hpcphylo.store.chain_files.

Every branch is 15 bytes, such as ":1.23456789e-02". Nine digits keep a clock tree's tips level to
1e-8 of its height. The readers raise ValueError for any other text.
"""

from libc.math cimport log10, rint
from libc.stdint cimport int64_t
from libc.string cimport memchr, memcpy, memset

import numpy as np

cdef enum:
    BRANCH = 15
    LARGEST_EXPONENT = 99
    EXACT_DIGITS = 15

cdef double[::1] last_digit = np.array(
    [float(f"1e{power - 8}") for power in range(-LARGEST_EXPONENT, LARGEST_EXPONENT + 1)])


cdef inline void write_digits(char* text, int count, int value) noexcept:
    cdef int place
    for place in range(count - 1, -1, -1):
        text[place], value = 48 + value % 10, value // 10


cdef inline int read_digits(const char* text, int count) except -1:
    cdef int place, value = 0
    for place in range(count):
        if not c'0' <= text[place] <= c'9':
            raise ValueError("not a digit")
        value = 10 * value + text[place] - 48
    return value


cdef inline int write_branch(char* text, double length) except -1:
    if not 0 <= length < 1e99:
        raise ValueError("branch lengths must be finite, from 0 to below 1e99")
    # The nudge gives 0.99999999999, which rounds up to 1, the exponent of 1.
    cdef int exponent = (<int>(log10(max(length, 1e-99)) + (LARGEST_EXPONENT + 2.2e-10))
                         if length else LARGEST_EXPONENT)
    cdef int digits = <int>rint(length / last_digit[exponent])
    memcpy(text, <const char*>b":0.00000000e+00", BRANCH)
    write_digits(text + 1, 1, digits // 100000000)
    write_digits(text + 3, 8, digits)
    if exponent < LARGEST_EXPONENT:
        text[12] = c'-'
    write_digits(text + 13, 2, abs(exponent - LARGEST_EXPONENT))
    return 0


cdef inline double read_branch(const char* text) except -1:
    if text[2] != c'.' or text[11] != c'e' or text[12] not in b"+-":
        raise ValueError("not a branch length")
    cdef int exponent = read_digits(text + 13, 2) * (1 if text[12] == c'+' else -1)
    return ((read_digits(text + 1, 1) * 1e8 + read_digits(text + 3, 8))
            * last_digit[LARGEST_EXPONENT + exponent])


def format_trees(const int[:, ::1] parents, const double[:, ::1] lengths, bint rooted):
    """Each tree as Newick, with tips numbered from 1. The child with the lowest tip is first."""
    cdef int nodes = parents.shape[1], taxa = (nodes + 1) // 2, top = nodes - 2 + rooted
    cdef int tree, node, above, end
    cdef const int[::1] label = np.array([len(str(tip + 1)) for tip in range(taxa)], np.intc)
    # A subtree's text includes its branch, and the comma or bracket after that.
    cdef int[::1] width = np.empty(nodes, np.intc), start = np.empty(nodes, np.intc)
    cdef int[::1] lowest = np.arange(nodes, dtype=np.intc), first = np.empty(nodes, np.intc)
    cdef char[::1] text = np.empty(np.sum(label) + nodes * (BRANCH + 2), np.int8)
    trees = []
    for tree in range(parents.shape[0]):
        if not rooted and parents[tree, 0] != nodes - 1:
            raise ValueError("tip 0 of an unrooted tree must be a child of the root")
        for node in range(nodes):
            width[node], first[node] = (label[node] if node < taxa else 1) + BRANCH + 1, -1
        for node in range(nodes - 1):
            above = parents[tree, node]
            width[above] += width[node]
            if first[above] < 0 or lowest[node] < lowest[above]:
                first[above], lowest[above] = node, lowest[node]
        memset(&text[0], c'(', text.shape[0])
        start[nodes - 1] = 0
        for node in range(nodes - 2, -1, -1):
            above = parents[tree, node]
            start[node] = start[above] + 1 + (0 if first[above] == node else width[first[above]])
            if node == top:  # it loses its bracket and its branch, which makes the trifurcation
                start[node] -= 1
                continue
            if node < taxa:
                write_digits(&text[start[node]], label[node], node + 1)
            end = start[node] + width[node] - 1
            write_branch(&text[end - BRANCH],
                         lengths[tree, node] + (0 if rooted or node else lengths[tree, top]))
            text[end] = c',' if first[above] == node else c')'
        trees.append((&text[0])[:start[top] + width[top] - BRANCH - 1])
    return trees


def parse_trees(list lines, int taxa, bint rooted):
    """The parents and lengths of each line's tree. Its colons mark the branches, in postorder."""
    cdef int nodes = 2 * taxa - 1, tree, depth, inner, node, digits, branch
    results = np.full((len(lines), nodes), -1, np.intc), np.zeros((len(lines), nodes))
    cdef int[:, ::1] parents = results[0]
    cdef double[:, ::1] lengths = results[1]
    cdef int[::1] stack = np.empty(nodes, np.intc), seen_in = np.full(taxa, -1, np.intc)
    cdef const char* begin
    cdef const char* at
    cdef const char* end
    cdef bytes line
    for tree, line in enumerate(lines):
        begin = line
        at, end, depth, inner = begin + 1, begin + max(1, len(line)), 0, taxa
        for branch in range(nodes - 2 + rooted):
            at = <const char*>memchr(at, c':', end - at)
            if not at or end - at < BRANCH:
                raise ValueError("too few branches")
            if (at - 1)[0] == c')':
                if depth < 3 - rooted:
                    raise ValueError("not a binary tree")
                node, inner, depth = inner, inner + 1, depth - 2
                parents[tree, stack[depth]] = parents[tree, stack[depth + 1]] = node
            else:
                digits = 0
                while digits < min(9, at - begin) and c'0' <= (at - 1 - digits)[0] <= c'9':
                    digits += 1
                node = read_digits(at - digits, digits) - 1
                if not 0 <= node < taxa or seen_in[node] == tree:
                    raise ValueError("wrong tips")
                seen_in[node] = tree
            lengths[tree, node], stack[depth] = read_branch(at), node
            at, depth = at + BRANCH, depth + 1
        if depth != 3 - rooted or memchr(at, c':', end - at) != NULL or not (rooted or stack[0] == 0):
            raise ValueError("not a binary tree")
        parents[tree, stack[depth - 2]] = parents[tree, stack[depth - 1]] = inner
        if not rooted:
            parents[tree, 0] = parents[tree, inner] = inner + 1
    return results


cdef inline double read_number(const char* begin, const char* end) except? -1:
    cdef const char* at = begin + (begin[0] == c'-')
    cdef int64_t value = 0, scale = 0
    cdef int digits = 0
    while at < end and digits < EXACT_DIGITS:
        if c'0' <= at[0] <= c'9':
            value, scale, digits = 10 * value + at[0] - 48, 10 * scale, digits + 1
        elif at[0] == c'.' and not scale:
            scale = 1
        else:
            break
        at += 1
    if at < end or not digits:
        if memchr(begin, c'_', end - begin):  # Python's float would read "1_0" as 10
            raise ValueError("not a number")
        return float(begin[:end - begin])
    # Both integers are exact as doubles, so their quotient is what `float` would give.
    return (-1.0 if begin[0] == c'-' else 1.0) * value / max(scale, 1)


def parse_rows(list lines, int width):
    """[lines, width], from lines of tab-separated numbers that end with a line feed."""
    result = np.empty((len(lines), width))
    cdef double[:, ::1] rows = result
    cdef const char* at
    cdef const char* stop
    cdef const char* end
    cdef int row, column
    cdef bytes line
    for row, line in enumerate(lines):
        at = line
        end = at + len(line) - 1
        for column in range(width):
            stop = <const char*>memchr(at, c'\t', end - at) if column < width - 1 else end
            if not stop:
                raise ValueError("too few numbers")
            rows[row, column], at = read_number(at, stop), stop + 1
    return result
