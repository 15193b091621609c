"""Moving particles between ranks. Each goes once per destination, as its merges alone."""

from libc.stdint cimport int64_t

import numpy as np


cdef int replace_dead(Population population, Resampler resampler) except -1:
    cdef int index, hole = 0, rank = 0, me = resampler.rank, copies, _
    cdef int64_t surplus = resampler.surplus_start[me], filled = resampler.hole_start[me]
    cdef int64_t end
    cdef Particle* particles = population.particles
    cdef dict outgoing = {}
    cdef list staying = []
    for index in range(population.count):
        if not resampler.offspring[index]:
            population.release(particles + index)
    for index in range(population.count):
        end = surplus + resampler.offspring[index] - 1
        while surplus < end:
            while resampler.hole_start[rank + 1] <= surplus:
                rank += 1
            copies = min(end, resampler.hole_start[rank + 1]) - surplus
            if rank != me:
                outgoing.setdefault(rank, []).append((index, copies))
            else:
                staying.append((index, surplus, copies))
            surplus += copies
    # Sending comes first, so that the receivers make their copies while this rank makes its own.
    if resampler.size > 1:
        exchange(population, resampler, outgoing)
    for index, surplus, copies in staying:
        for _ in range(copies):
            while resampler.offspring[hole] or filled < surplus:
                filled += not resampler.offspring[hole]
                hole += 1
            population.copy(particles + hole, particles + index)
            hole += 1
            filled += 1
    return 0


cdef int exchange(Population population, Resampler resampler, dict outgoing) except -1:
    cdef int rank, index, me = resampler.rank
    cdef int64_t first_hole = resampler.hole_start[me], last_hole = resampler.hole_start[me + 1]
    messages, packed, last = {}, None, None
    for rank, sent in outgoing.items():
        indices, copies = np.array(sent, np.intc).T.copy()
        # A dominant particle goes to many ranks in a row.
        if last != indices.tolist():
            packed, last = population.pack(indices), indices.tolist()
        messages[rank] = np.concatenate([[len(copies)], copies, packed])
    sources = [rank for rank in range(resampler.size)
               if rank != me and max(resampler.surplus_start[rank], first_hole)
               < min(resampler.surplus_start[rank + 1], last_hole)]
    received = resampler.group.exchange(messages, sources)
    if received:
        holes = np.flatnonzero(
            np.asarray(<int[:population.count]>resampler.offspring) == 0).astype(np.intc)
    for rank, message in zip(sources, received):
        index = 1 + int(message[0])
        population.unpack(message[index:], message[1:index].astype(np.intc),
                          holes[max(resampler.surplus_start[rank] - first_hole, 0):])
    return 0


cdef Particle* fetch(Population population, Resampler resampler, int owner, int index,
                     int spare) except NULL:
    cdef Particle* target = population.particles + population.count + spare
    if resampler.size > 1:
        packed = resampler.group.broadcast_array(
            population.pack(np.array([index], np.intc)) if owner == resampler.rank else None, owner)
        if owner != resampler.rank:
            population.unpack(packed, np.ones(1, np.intc),
                              np.array([population.count + spare], np.intc))
            return target
    population.copy(target, population.particles + index)
    return target
