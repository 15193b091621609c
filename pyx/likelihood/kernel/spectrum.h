/* The eigensystem of a reversible process, in the form that kernel.h describes. */
#ifndef HPCPHYLO_SPECTRUM_H
#define HPCPHYLO_SPECTRUM_H

#include <math.h>

#include "kernel.h"

#define SPECTRUM_INLINE static inline __attribute__((always_inline))

/* One of Jacobi's rotations, if entry i, j is not yet negligible. They keep the relative precision
   of rare states. `vectors` are in rows. */
SPECTRUM_INLINE int rotate(int states, double *matrix, double *vectors, int i, int j) {
    double *upper = matrix + i * states, *lower = matrix + j * states;
    double off = upper[j], first = upper[i], second = lower[j];
    if (fabs(off) <= 1e-18 * (fabs(first) + fabs(second))) return 0;
    double ratio = (second - first) / (2 * off);
    double tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1));
    double cosine = 1 / sqrt(tangent * tangent + 1), sine = tangent * cosine;
    for (int k = 0; k < states; k++) {
        double x = vectors[i * states + k], y = vectors[j * states + k];
        vectors[i * states + k] = cosine * x - sine * y;
        vectors[j * states + k] = sine * x + cosine * y;
    }
    _Pragma("GCC unroll 4") for (int k = 0; k < states; k++) {
        if (k == i || k == j) continue;
        double x = upper[k], y = lower[k];
        matrix[k * states + i] = upper[k] = cosine * x - sine * y;
        matrix[k * states + j] = lower[k] = sine * x + cosine * y;
    }
    upper[i] = first - tangent * off;
    lower[j] = second + tangent * off;
    upper[j] = lower[i] = 0;
    return 1;
}

SPECTRUM_INLINE int sweep_rotations(int states, double *matrix, double *vectors) {
    /* Neighbours in this order share no state, so the processor overlaps them. */
    static const int order[6][2] = {{0, 2}, {1, 3}, {0, 1}, {2, 3}, {0, 3}, {1, 2}};
    int rotated = 0;
    if (states == BASES) {
        _Pragma("GCC unroll 6") for (int at = 0; at < 6; at++)
            rotated |= rotate(BASES, matrix, vectors, order[at][0], order[at][1]);
        return rotated;
    }
    for (int i = 0; i < states; i++)
        for (int j = i + 1; j < states; j++) rotated |= rotate(states, matrix, vectors, i, j);
    return rotated;
}

/* Exchange rates are for pairs i < j, by rows, on any scale. The process gets a mean rate of 1. */
SPECTRUM_INLINE void decompose(int states, const double *exchange, const double *frequency,
                               double *eigenvalue, double *projector) {
    double matrix[MOST_STATES * MOST_STATES], vectors[MOST_STATES * MOST_STATES];
    double root[MOST_STATES], mean_rate = 0;
    for (int i = 0; i < states; i++) {
        root[i] = sqrt(frequency[i]);
        for (int j = 0; j < states; j++) matrix[i * states + j] = 0, vectors[i * states + j] = i == j;
    }
    for (int i = 0; i < states; i++)
        for (int j = i + 1; j < states; j++, exchange++) {
            matrix[i * states + j] = matrix[j * states + i] = *exchange * root[i] * root[j];
            matrix[i * states + i] -= *exchange * frequency[j];
            matrix[j * states + j] -= *exchange * frequency[i];
            mean_rate += 2 * *exchange * frequency[i] * frequency[j];
        }
    for (int sweep = 0; sweep < 50 && sweep_rotations(states, matrix, vectors); sweep++) continue;

    int stationary = 0;
    for (int k = 0; k < states; k++) {
        if (matrix[k * (states + 1)] > matrix[stationary * (states + 1)]) stationary = k;
        root[k] = 1 / root[k];
    }
    for (int kept = 0; kept < states - 1; kept++) {
        int k = kept + (kept >= stationary), pair = 0;
        double value = matrix[k * (states + 1)], *vector = vectors + k * states;
        eigenvalue[kept] = value < 0 ? value / mean_rate : 0;
        for (int i = 0; i < states; i++) vector[i] *= root[i];
        for (int i = 0; i < states; i++)
            for (int j = i + 1; j < states; j++)
                projector[pair++ * (states - 1) + kept] = vector[i] * vector[j];
    }
}

#endif
