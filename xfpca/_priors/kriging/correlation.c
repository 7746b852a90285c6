/* The twin of `covariances` in correlation.py. */

#include <stdint.h>

#include "kernels.h"

/* exp(-x) for x >= 0, to the last digit or two. Unlike the C library's, it can be vectorised. */
static inline double falloff(double x) {
    const double ln2 = 0x1.62e42feep-1, rest_of_ln2 = 0x1.a39ef35793c76p-33;
    x = x > 700 ? 700 : x;
    /* Adding this rounds to a whole number, and leaves that in the lowest bits. */
    const double rounder = 0x1.8p52;
    double rounded = rounder - x * (1 / ln2), whole = rounded - rounder;
    double rest = (-x - whole * ln2) - whole * rest_of_ln2, series = 1, power;
    for (int k = 13; k > 0; k--) series = 1 + series * (rest * (1.0 / k));
    uint64_t bits;
    memcpy(&bits, &rounded, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof bits);
    return series * power;
}

/* Points whose distances from another are summed together. */
enum { RUN = 12 };

/* There are t - 1 terms and f - 1 senses, and s is m + 1. Each of the c coordinates has a sense, in
 * increasing order. */
int covariances(Size n, Size t, Size f, Size m, Size c, Size s, const double *parameters,
                const double *offsets, const double *senses, const double *valid,
                const double *level, double *matrices) {
    Size wide = (s + RUN - 1) / RUN * RUN, most = s * wide;
    double *points = calloc(c * wide + t * most + most + wide, sizeof(double));
    if (!points) return NO_MEMORY;
    /* For each row of parameters, scaled squared distances: of each point, in turn, from the runs
     * up to its own. */
    double *scaled = points + c * wide, *restrict sums = scaled + t * most, *half = sums + most;
    EACH(i, n) {
        const double *own = parameters + i * t * f;
        EACH(a, m) EACH(k, c) points[k * wide + a] = offsets[(i * m + a) * c + k];
        Size count = 0;
        EACH(a, s) for (Size b = 0; b <= a; b += RUN, count += RUN) {
            EACH(term, t) EACH(q, RUN) scaled[term * most + count + q] = 0;
            for (Size k = 0, sense = 0; sense < f - 1; sense++) {
                Quad squares[RUN / 4] = {{0}};
                for (; k < c && senses[k] == sense; k++) EACH(q, RUN / 4) {
                    Quad apart = QUAD(points + k * wide + b + 4 * q) - points[k * wide + a];
                    squares[q] += apart * apart;
                }
                EACH(term, t) {
                    double *run = scaled + term * most + count, weight = own[term * f + 1 + sense];
                    EACH(q, RUN / 4) QUAD(run + 4 * q) += weight * squares[q];
                }
            }
        }

        const double *slopes = scaled + (t - 1) * most;
        double constant = 0;
        EACH(k, count) sums[k] = -slopes[k] / 2;
        EACH(term, t - 1) {
            double variance = own[term * f];
            EACH(k, count) sums[k] += variance * falloff(sqrt(scaled[term * most + k]));
            constant += *level * variance;
        }
        EACH(a, s) half[a] = slopes[count - wide + a] / 2;

        double *matrix = matrices + i * s * s;
        const double *row = sums;
        EACH(a, s) {
            EACH(b, a + 1)
                matrix[a * s + b] = matrix[b * s + a] = row[b] + half[a] + half[b] + constant;
            row += (a / RUN + 1) * RUN;
        }
        EACH(a, m) if (!valid[i * m + a]) EACH(b, s) matrix[a * s + b] = matrix[b * s + a] = 0;
        EACH(a, s) matrix[a * s + a] += 1;
    }
    free(points);
    return DONE;
}
