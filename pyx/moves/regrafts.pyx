"""The choice of a regraft by weighted parsimony; see regrafts.pxd."""

cimport cython
from libc.math cimport INFINITY, lgamma, log, sqrt

from hpcphylo._native.buffers cimport reserve, reserve_ints
from hpcphylo._native.parsimony cimport WEIGHT_UNIT
from hpcphylo._native.streams cimport uniform

# Each move takes parsimony's estimate of a loss of log-likelihood times a factor from this range.
# It errs more on a long branch, so the factor shrinks once a branch has so many changes.
cdef double LEAST_TRUST = 0.35, MOST_TRUST = 1.2, MANY_CHANGES = 10
# Only at places that lose less is it worth counting the changes on both parts of the cut branch.
cdef double CLOSE_LOSS = 6

cdef enum:
    TABULATED = 1024
    # A further rooting costs about so many times less to weigh than a further place.
    ROOTINGS_PER_PLACE = 6

cdef double LOG_FACTORIALS[TABULATED]
for count in range(TABULATED):
    LOG_FACTORIALS[count] = lgamma(count + 1)


cdef inline double log_factorial(int count) noexcept nogil:
    return LOG_FACTORIALS[count] if count < TABULATED else lgamma(count + 1)


cdef inline double loss_by_cutting(Cut cut) noexcept nogil:
    """The branch's changes must fall on the right sides of the joint."""
    return max(0, log_factorial(cut.whole) - log_factorial(cut.lower) - log_factorial(cut.upper))


@cython.final
cdef class Regrafts:
    def __init__(self, Phylogeny tree, Parsimony parsimony, int most_rootings):
        cdef size_t set_size = parsimony.words * sizeof(uint64_t)
        self.memory, self.tree, self.parsimony = [], tree, parsimony
        self.places = <Place*>reserve(self.memory, tree.nodes * sizeof(Place))
        self.wholes = reserve_ints(self.memory, tree.nodes)
        self.rooted_sets = <uint64_t*>reserve(self.memory, most_rootings * set_size)
        self.scratch = <uint64_t*>reserve(self.memory, 2 * set_size)
        self.costs = <FitchCost*>reserve(self.memory, most_rootings * sizeof(FitchCost))
        self.choices = <Regraft*>reserve(
            self.memory, <size_t>most_rootings * tree.nodes * sizeof(Regraft))

    cdef void root(self, int node, bint all) noexcept nogil:
        cdef const int* children = self.tree.child + 2 * node
        cdef Place other_way
        cdef int index = 0, count = 1
        self.node = node
        if all:
            self.places[0] = Place(children[0], node, self.parsimony.below(children[0]),
                                     self.parsimony.below(children[1]), False)
            other_way = Place(children[1], node, self.places.upper, self.places.lower, False)
            count = self.parsimony.add_lower(self.tree, &other_way, self.places, count)
        while all and index < count:
            count = self.parsimony.add_lower(self.tree, self.places + index, self.places, count)
            self.parsimony.joined(self.places[index].lower, self.places[index].upper,
                                  self.rooted_sets + <size_t>index * self.parsimony.words)
            self.wholes[index] = -1
            index += 1
        self.rooting_count = count

    cdef const Regraft* draw(self, Stream* stream, double heat, double* log_hastings) noexcept nogil:
        cdef double work = self.tree.nodes * (1 + (self.rooting_count - 1.0) / ROOTINGS_PER_PLACE)
        cdef double margin = INFINITY, ratio, total = 0, left
        cdef Regraft* choice
        cdef int index
        self.reach = self.parsimony.reach * self.reach_factor * heat
        if uniform(stream) * work >= self.parsimony.whole_scans:
            ratio = uniform(stream)
            margin = sqrt(ratio / (1 - ratio))  # log-logistic, in units of the usual margin
        cdef double ceiling = self.list_choices(margin)
        if self.choice_count == 1:
            return NULL
        self.weigh_choices((LEAST_TRUST + (MOST_TRUST - LEAST_TRUST) * uniform(stream)) / heat)
        for index in range(self.choice_count):
            choice = self.choices + index
            choice.chance = choice.weight
            if margin < INFINITY:  # times the density of this ceiling from there
                left = 1 / self.usual_margin(choice.changes)
                ratio = (ceiling - choice.loss) * left
                choice.chance *= ratio * left / (1 + ratio * ratio) ** 2
            total += choice.chance if index else 0
        # A Metropolis step away from the present choice, which leaves it more often than a draw.
        left = uniform(stream) * total
        for index in range(1, self.choice_count):
            choice = self.choices + index
            left -= choice.chance
            if left < 0:
                break
        if not uniform(stream) * (total - choice.chance + self.choices.chance) < total:
            return NULL
        log_hastings[0] = log(self.choices.weight / choice.weight)
        return choice

    cdef double usual_margin(self, int changes) noexcept nogil:
        return self.reach * sqrt(1 + changes / MANY_CHANGES)

    cdef double list_choices(self, double margin) noexcept nogil:
        """Returns the ceiling."""
        cdef int joint = self.tree.parent[self.node], own = self.parsimony.own_changes[self.node]
        # The rootings have the first slots of the walk.
        cdef int index = self.rooting_count, count = index + 1, rooting
        cdef double ceiling = 0, loss
        cdef bint is_reached, is_open
        cdef const Place* place
        cdef Sets rooted = self.parsimony.below(self.node)
        if self.rooting_count > 1:
            rooted = self.rooted_sets
        self.places[index] = self.parsimony.first_place(self.tree, self.tree.sibling(self.node), joint)
        self.choice_count = 0
        while index < count:
            place = self.places + index
            self.parsimony.loops.compare(
                &self.parsimony.informative, self.parsimony.joined(place.lower, place.upper, self.scratch),
                rooted, self.rooting_count, self.parsimony.words, self.costs)
            is_reached, is_open = False, not self.choice_count or self.can_take(place)
            for rooting in range(self.rooting_count):
                # With its length integrated out, a branch of m changes has a factor m!.
                loss = (<double>self.costs[rooting].weight / WEIGHT_UNIT
                        - log_factorial(self.costs[rooting].changes + own))
                if not self.choice_count:
                    ceiling = loss + margin * self.usual_margin(self.costs.changes)
                elif not loss < ceiling:
                    continue
                is_reached = True
                if is_open:
                    self.choices[self.choice_count] = Regraft(
                        index, rooting, self.costs[rooting].changes, loss, 0, 0)
                    self.choice_count += 1
            self.wholes[index] = -1
            if is_reached and not place.rising:
                count = self.parsimony.add_lower(self.tree, place, self.places, count)
            if is_reached and (place.rising or index == self.rooting_count):
                count = self.parsimony.add_upper(self.tree, place.node if place.rising else joint,
                                                 place.lower, self.places, count)
            index += 1
        self.tree.visits += count
        return ceiling

    cdef bint can_take(self, const Place* place) noexcept nogil:
        if not self.tree.rooted:
            return place.parent >= 0 and place.node != self.tree.child[2 * self.tree.root]
        return ((place.parent < 0 or self.tree.height[place.parent] > self.lowest_joint)
                and self.tree.height[place.node] < self.highest_place)

    cdef void weigh_choices(self, double trust) noexcept nogil:
        cdef const Regraft* best = self.choices
        cdef Regraft* choice
        cdef double excess
        cdef int index
        for index in range(1, self.choice_count):
            choice = self.choices + index
            # Ties must not fall by the order of the places, which the way back would change.
            if choice.loss < best.loss or (choice.loss == best.loss and choice.changes < best.changes):
                best = choice
        trust /= 8 * sqrt(1 + best.changes / MANY_CHANGES)
        for index in range(self.choice_count):
            choice = self.choices + index
            excess = choice.loss - best.loss
            if excess < CLOSE_LOSS and not self.tree.rooted:
                if self.whole_of(choice.place) > 1:
                    excess += loss_by_cutting(self.cut_of_place(choice))
                if self.rooting_count > 1 and self.whole_of(choice.rooting) > 1:
                    excess += loss_by_cutting(self.cut_of_rooting(choice))
            # A tail that falls as the eighth power, since parsimony errs on long branches.
            excess = 1 / (1 + trust * excess)
            excess *= excess
            excess *= excess
            choice.weight = excess * excess

    cdef Cut cut_of_place(self, const Regraft* regraft) noexcept nogil:
        cdef Sets rooted = self.parsimony.below(self.node)
        if self.rooting_count > 1:
            rooted = self.rooted_sets + <size_t>regraft.rooting * self.parsimony.words
        return self.cut(regraft.place, rooted)

    cdef Cut cut_of_rooting(self, const Regraft* regraft) noexcept nogil:
        cdef const Place* place = self.places + regraft.place
        return self.cut(regraft.rooting, self.parsimony.joined(
            place.lower, place.upper, self.scratch + self.parsimony.words))

    cdef int pendant_changes(self, const Regraft* regraft) noexcept nogil:
        return regraft.changes + self.parsimony.own_changes[self.node]

    cdef int whole_of(self, int index) noexcept nogil:
        cdef const Place* place = self.places + index
        if self.wholes[index] < 0:
            self.wholes[index] = (self.parsimony.changes_between(place.lower, place.upper)
                                  + self.parsimony.own_changes[place.node] + self.own_above(place))
        return self.wholes[index]

    cdef Cut cut(self, int index, Sets grafted) noexcept nogil:
        cdef const Place* place = self.places + index
        cdef int lower = self.parsimony.changes_between(
            place.lower, self.parsimony.joined(place.upper, grafted, self.scratch))
        cdef int upper = self.parsimony.changes_between(
            place.upper, self.parsimony.joined(place.lower, grafted, self.scratch))
        return Cut(self.whole_of(index), lower + self.parsimony.own_changes[place.node],
                   upper + self.own_above(place))

    cdef int own_above(self, const Place* place) noexcept nogil:
        """The changes at uninformative sites, if the place's upper end is a tip."""
        if place.parent == self.node:
            return self.parsimony.own_changes[self.tree.sibling(place.node)]
        if place.parent == self.tree.root:
            return self.parsimony.own_changes[self.tree.child[2 * self.tree.root]]
        return 0
