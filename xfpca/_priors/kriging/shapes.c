/* The twin of `Shapes.offsets` in shapes.py. */

#include "kernels.h"

/* `firsts` number the first of the splines alive at each of the q stations. */
int offsets(Size l, Size d, Size n, Size m, Size q, const double *curves, const double *found,
            const double *centres, const double *firsts, const double *designs, double *out) {
    EACH(i, n) EACH(a, m) {
        const double *curve = row_of(curves, l, d, found[i * m + a]);
        /* The curves lie all over memory, so a later one is called for now. */
        const double *later = row_of(curves, l, d, found[(i * m + a + 4) % (n * m)]);
        for (Size k = 0; k < d; k += 8) __builtin_prefetch(later + k);
        EACH(station, q) {
            Size first = firsts[i * q + station];
            Quad terms = QUAD(curve + first) - QUAD(centres + i * d + first);
            terms *= QUAD(designs + (i * q + station) * WIDTH);
            out[(i * m + a) * q + station] = (terms[0] + terms[1]) + (terms[2] + terms[3]);
        }
    }
    return DONE;
}
