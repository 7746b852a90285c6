/* The twin of `Covariance.matrix` in covariance.py. */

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

/* There are t terms and f axes, of which shape is the last; s is m + 1. Each of the c coordinates
 * has an axis, in increasing order. */
int covariances(Size n, Size t, Size f, Size m, Size c, Size s, const double *variances,
                const double *decays, const double *slopes, const double *offsets,
                const double *axes, const double *valid, const double *level, const double *smooth,
                double *matrices) {
    Size wide = (s + RUN - 1) / RUN * RUN, most = s * wide;
    double *points = calloc(c * wide + (f + 2) * most + wide, sizeof(double));
    if (!points) return NO_MEMORY;
    /* Along each axis, squared distances: of each point, in turn, from the runs up to its own. */
    double *squared = points + c * wide, *restrict sums = squared + f * most;
    double *restrict scaled = sums + most, *half = scaled + most;
    EACH(i, n) {
        EACH(a, m) EACH(k, c) points[k * wide + a] = offsets[(i * m + a) * c + k];
        Size count = 0;
        EACH(a, s) for (Size b = 0; b <= a; b += RUN, count += RUN) {
            for (Size k = 0, axis = 0; axis < f; axis++) {
                Quad squares[RUN / 4] = {{0}};
                for (; k < c && axes[k] == axis; k++) EACH(q, RUN / 4) {
                    Quad apart = QUAD(points + k * wide + b + 4 * q) - points[k * wide + a];
                    squares[q] += apart * apart;
                }
                EACH(q, RUN / 4) QUAD(squared + axis * most + count + 4 * q) = squares[q];
            }
        }

        const double *shapes = squared + (f - 1) * most;
        double constant = 0;
        EACH(k, count) sums[k] = -slopes[i] * shapes[k] / 2;
        EACH(a, s) half[a] = slopes[i] * shapes[count - wide + a] / 2;
        EACH(term, t) {
            double variance = variances[i * t + term];
            if (!variance) continue;
            clear(scaled, count);
            EACH(axis, f) {
                double decay = decays[(i * t + term) * f + axis];
                if (decay) EACH(k, count) scaled[k] += decay * squared[axis * most + k];
            }
            double linear = term < *smooth ? variance : 0;
            EACH(k, count) {
                double lag = sqrt(scaled[k]);
                sums[k] += (variance + linear * lag) * falloff(lag);
            }
            constant += *level * variance;
        }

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
