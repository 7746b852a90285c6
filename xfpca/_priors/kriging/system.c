/* The twins of `_sum_neighbours` and `_sum_innovations` in system.py. */

#include "kernels.h"

/* As in system.py, it keeps empty sums from dividing by zero. */
static const double TINY = 1e-300;

/* For each coefficient, the sum of the first so many of the terms, which are overwritten. */
static void sum_deepest(Size m, Size d, double *terms, const double *reaching, double *out) {
    EACH(a, m - 1) terms[a + 1] += terms[a];
    EACH(k, d) out[k] = reaching[k] ? terms[(Size)reaching[k] - 1] : 0;
}

/* `_left_out`. Rows of `inverse` and `whitened` are `width` apart. */
static void left_out(Size m, Size d, Size width, const double *inverse, const double *whitened,
                     const double *closeness, const double *reaching, double *restrict scratch,
                     double *errors) {
    Size size = PADDED(m);
    double *squares = scratch, *misses = squares + size, *factors = misses + 4 * size;
    EACH(b, m) squares[b] = TINY;
    EACH(a, m) EACH(b, m) {
        squares[b] += inverse[a * width + b] * inverse[a * width + b];
        factors[a * size + b] = closeness[b] / sqrt(squares[b]);
    }
    for (Size first = 0; first < d; first += 4) {
        Size stop = first + 4 < d ? first + 4 : d, depth = 0;
        for (Size k = first; k < stop; k++) depth = reaching[k] > depth ? reaching[k] : depth;
        clear(misses, 4 * size);
        add_products(misses, size, 1, whitened + first, inverse, width, depth, PADDED(depth));
        EACH(b, 4 * size) misses[b] = fabs(misses[b]);
        for (Size k = first; k < stop; k++) {
            Size last = reaching[k] ? reaching[k] - 1 : 0;
            errors[k] = dot(misses + (k - first) * size, factors + last * size, m);
        }
    }
}

/* s is m + 1. A curve reaches the coefficients whose rank is below its `known`. */
int sum_neighbours(Size n, Size s, Size l, Size d, Size m, const double *matrices,
                   const double *curves, const double *found, const double *knowns,
                   const double *closenesses, const double *ranks, const double *fallback,
                   const double *centred, double *centres, double *reachings, double *explained,
                   double *counts, double *errors, double *pulls) {
    /* Rows of [K | I | anomalies | k], which become [L' | inverse | whitened | weights]. */
    Size size = PADDED(m), width = 2 * size + PADDED(d + 1);
    double *work = calloc(size * width + (size + 5) * size, sizeof(double));
    if (!work) return NO_MEMORY;
    double *scratch = work + size * width;
    int status = DONE;
    EACH(i, n) {
        const double *matrix = matrices + i * s * s;
        const double *known = knowns + i * m, *closeness = closenesses + i * m;
        double *restrict centre = centres + i * d, *restrict reaching = reachings + i * d;
        EACH(k, d) centre[k] = reaching[k] = 0;

        Size complete = 0;
        EACH(a, m) if (*centred && known[a] == d) {
            const double *curve = row_of(curves, l, d, found[i * m + a]);
            EACH(k, d) centre[k] += curve[k];
            complete++;
        }
        EACH(k, d) centre[k] = complete ? centre[k] / complete : fallback[k];

        EACH(a, m) {
            const double *curve = row_of(curves, l, d, found[i * m + a]);
            double *row = work + a * width, *restrict anomaly = row + 2 * size, reach = known[a];
            clear(row, 2 * size);
            copy(row, matrix + a * s, m);
            row[size + a] = 1;
            row[width - 1] = matrix[a * s + m];
            EACH(k, d) {
                double reached = ranks[k] < reach ? 1.0 : 0.0;
                anomaly[k] = reached * (curve[k] - centre[k]);
                reaching[k] += reached;
            }
        }
        copy(scratch, closeness, m);
        sum_deepest(m, d, scratch, reaching, counts + i * d);

        for (Size a = m; a < size; a++) EACH(b, width) work[a * width + b] = a == b;
        if ((status = eliminate(work, size, width)) != DONE) break;

        EACH(a, m) {
            double weight = work[a * width + width - 1], reach = known[a];
            double *restrict row = work + a * width + 2 * size;
            double *restrict pull = pulls + (i * m + a) * d;
            EACH(k, d) {
                row[k] = ranks[k] < reach ? row[k] : 0.0;
                pull[k] = weight * row[k];
            }
            scratch[a] = weight * weight;
        }
        sum_deepest(m, d, scratch, reaching, explained + i * d);
        left_out(m, d, width, work + size, work + 2 * size, closeness, reaching, scratch,
                 errors + i * d);
    }
    free(work);
    return status;
}

/* Running sums over the neighbours leave one product for each coefficient. */
int sum_innovations(Size n, Size m, Size d, const double *pulls, const double *spreads,
                    const double *reachings, const double *whitener, double *innovations) {
    double *sums = calloc((m + 2) * d, sizeof(double));
    if (!sums) return NO_MEMORY;
    double *restrict scale = sums + (m + 1) * d;
    EACH(i, n) {
        EACH(k, d) scale[k] = 1 / spreads[i * d + k];
        EACH(a, m) {
            double *restrict next = sums + (a + 1) * d;
            EACH(k, d) next[k] = sums[a * d + k] + pulls[(i * m + a) * d + k] * scale[k];
        }
        EACH(k, d) {
            Size deep = reachings[i * d + k];
            innovations[i * d + k] = dot(sums + deep * d, whitener + k * d, d);
        }
    }
    free(sums);
    return DONE;
}
