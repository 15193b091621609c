/* The chances of change of standard characters with more than four states. They are symmetric. */

TARGET static void PATH(unordered_transition)(int states, Quad time, Quad *restrict out) {
    Quad change = PATH(expm1)(time * (states / (1. - states))) * (-1. / states);
    for (int at = 0; at < states * states; at++) out[at] = change;
    for (int i = 0; i < states; i++) out[i * (states + 1)] = 1 - change * (states - 1.);
}

/* A walk on the integers, folded onto the states by mirrors at both ends. Its chance of a distance d
   is proportional to the Bessel function I_d(2 steps), which Miller's recurrence gives from far
   to near. An eigensystem would lose the tiny chances of long leaps in rounding error; here
   nothing cancels. */
TARGET static void PATH(ordered_transition)(int states, Quad time, Quad *restrict out) {
    /* Each way. Beyond the cap, the walk has forgotten its start to within e^-39. */
    Quad steps = QUAD_MIN(time * (states / (2. * states - 2)), PATH(quad)(4. * states * states));
    double most = fmax(fmax(steps[0], steps[1]), fmax(steps[2], steps[3]));
    int reach = states + 8 + (int)(12 * sqrt(most)), period = 2 * states;
    /* I_d is bessel[d] (steps unit)^d, up to a factor. The unit keeps both parts within range. */
    Quad unit = 1 / (steps + reach * 0.37), ratio = steps * unit, square = ratio * ratio;
    Quad bessel[reach + 1], folded[period], nearer = PATH(quad)(1), farther = {0};
    bessel[reach] = nearer;
    for (int d = reach; d > 0; d--) {
        bessel[d - 1] = QUAD_ADD_PRODUCT(unit * (double)d, nearer, square * farther);
        farther = nearer, nearer = bessel[d - 1];
    }
    Quad power = PATH(quad)(1), total = folded[0] = nearer;
    for (int d = 1; d < period; d++) folded[d] = (Quad){0};
    for (int d = 1, at = 1; d <= reach; d++, at = at + 1 == period ? 0 : at + 1) {
        Quad chance = bessel[d] * (power *= ratio);
        folded[at] += chance;
        folded[at ? period - at : 0] += chance;
        total += chance + chance;
    }
    total = 1 / total;
    for (int i = 0; i < states; i++)
        for (int j = 0; j <= i; j++)
            out[i * states + j] = out[j * states + i] = (folded[i - j] + folded[i + j + 1]) * total;
}

TARGET INLINE void PATH(carry_character)(int states, int ordered, const Quad *transition,
                                         const Quad *row, Quad *restrict out) {
    if (ordered) {
        for (int i = 0; i < states; i++, transition += states) {
            Quad sum = {0};
            for (int j = 0; j < states; j++) sum = QUAD_ADD_PRODUCT(transition[j], row[j], sum);
            out[i] = sum;
        }
        return;
    }
    Quad arrivals = {0}, keep = QUAD_MAX(transition[0] - transition[1], (Quad){0});
    for (int i = 0; i < states; i++) arrivals += row[i];
    arrivals *= transition[1];
    for (int i = 0; i < states; i++) out[i] = QUAD_ADD_PRODUCT(keep, row[i], arrivals);
}
