"""The loop of particle Gibbs over the windows of one cut of the tree.

Under IPMCMC several retained trees are cut at once, and each window has a sweep for each SMC node.
The loop can be left, saved and taken up again between any two steps of a sweep.
"""

cimport cython
from libc.stdint cimport uint64_t

from hpcphylo._native.base cimport Base
from hpcphylo._native.streams cimport subkey
from hpcphylo._native.sweep cimport Sweep
from hpcphylo._native.window cimport Fork


@cython.final
cdef class WindowLoop:
    cdef dict sweeps
    cdef list bases, tops
    cdef object interact
    cdef uint64_t sweeping_key, drawing_key
    cdef readonly int window, windows
    cdef readonly list running  # this rank's SMC nodes in the present window, once it is begun
    # Of the first tree: the windows swept, those that changed, and those taken from a free sweep;
    # and the first two again, with each window counted by its merges.
    cdef int swept, changed, switched, merges_swept, merges_changed

    def __init__(self, dict sweeps, list bases, list tops, uint64_t sweeping_key,
                 uint64_t drawing_key, interact=None, int window=0):
        """`sweeps` has this rank's SMC nodes, by number. Each retained tree has one of the `bases`,
        and a list of the `tops` of its windows; SMC node i works on tree i % len(bases).

        With several SMC nodes, `interact(window, outcomes)` is collective. An outcome is a sweep's
        log evidence and its chosen contents, or None if it is unfinished. It returns for each tree
        the SMC node that it takes, with the contents; or None if any rank has more to do.
        """
        self.sweeps, self.bases, self.tops, self.interact = sweeps, bases, tops, interact
        self.sweeping_key, self.drawing_key = sweeping_key, drawing_key
        self.window, self.windows = window, max(map(len, tops))

    def begin_window(self):
        cdef int trees = len(self.bases), tree, node
        cdef uint64_t key = subkey(self.sweeping_key, self.window)
        cdef Sweep sweep
        cdef Base base
        self.running = []
        for tree, base in enumerate(self.bases):
            if self.window < len(self.tops[tree]):
                base.frame(self.tops[tree][self.window])
        for node, sweep in self.sweeps.items():
            tree = node % trees
            # The first sweep of each tree is conditional on it, and fails if the guide lacks it.
            if self.window < len(self.tops[tree]) and sweep.begin(
                    self.bases[tree], subkey(key, node), node < trees):
                self.running.append(node)

    def advance(self, double deadline):
        """Collective. Returns whether every window has been swept."""
        cdef int tree, node, merges
        cdef bytes contents
        while self.window < self.windows:
            if self.running is None:
                self.begin_window()
            taken = self.sweep_window(deadline)
            if taken is None:
                return False
            merges = (<Base>self.bases[0]).window.leaf_count - 1
            for tree, (node, contents) in taken.items():
                if contents is not None:
                    (<Base>self.bases[tree]).window.fill(<const Fork*><const char*>contents)
                if tree == 0:
                    self.changed += contents is not None
                    self.merges_changed += merges * (contents is not None)
                    self.switched += node != 0
            self.running = None
            self.window += 1
            self.swept += 1
            self.merges_swept += merges
        return True

    cdef dict sweep_window(self, double deadline):
        cdef uint64_t key = subkey(self.drawing_key, self.window)
        cdef bint alone = self.interact is None
        cdef dict outcomes = {}
        cdef Sweep sweep
        cdef int node
        for node in self.running:
            sweep, outcomes[node] = self.sweeps[node], None
            if not sweep.advance(deadline):
                break
            outcomes[node] = sweep.log_evidence, sweep.choose_contents(subkey(key, node), alone)
        if not alone:
            return self.interact(self.window, outcomes)
        if None in outcomes.values():
            return None
        return {0: (0, outcomes[0][1])} if outcomes else {}

    def take_counts(self):
        """The first tree's five counts since the last call."""
        counts = self.swept, self.changed, self.switched, self.merges_swept, self.merges_changed
        self.swept = self.changed = self.switched = self.merges_swept = self.merges_changed = 0
        return counts
