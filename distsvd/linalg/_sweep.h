/* One sweep over the rows of A, for one floating type and one instruction set.
 *
 * _kernels.c includes this file once for each pair, with REAL, BYTES (of a vector register),
 * REGISTERS, TARGET and NAME(x) defined. Blocks are row-major and `w` wide, a whole number of
 * vectors, so a row of a block sits in registers and an entry of A is broadcast against it.
 */
#define vec NAME(vec)
#define doubles NAME(doubles)
#define LANES ((ptrdiff_t)(BYTES / sizeof(REAL)))
#define INLINE static inline __attribute__((always_inline)) TARGET

typedef REAL vec __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));
typedef double doubles __attribute__((vector_size(BYTES), aligned(8), may_alias));

/* C[R x V vectors] += a[R x depth] B, where a(i, p) is a[i*rs + p*cs]. */
INLINE void NAME(tile)(const int R, const int V, const int gaps, const REAL *a, ptrdiff_t rs,
                       ptrdiff_t cs, ptrdiff_t depth, const REAL *B, REAL *C, ptrdiff_t w,
                       Ahead *ahead)
{
    vec sum[8][3];
    uintptr_t next = ahead->across ? (uintptr_t)a + ahead->across : ahead->next;
    const ptrdiff_t step = ahead->across ? cs * (ptrdiff_t)sizeof(REAL) : ahead->step * R * V / 8;
    UNROLL for (int i = 0; i < R; i++)
        UNROLL for (int v = 0; v < V; v++) sum[i][v] = (vec){0};
    for (ptrdiff_t p = 0; p < depth; p++, a += cs, B += w) {
#ifdef __clang__
        /* Hide how `a` advances, or clang reaches its R entries by a chain of R additions. */
        __asm__("" : "+r"(a));
#endif
        next = fetch_ahead(gaps, ahead, next, step);
        UNROLL for (int i = 0; i < R; i++)
            UNROLL for (int v = 0; v < V; v++) sum[i][v] += a[i * rs] * ((const vec *)B)[v];
    }
    UNROLL for (int i = 0; i < R; i++)
        UNROLL for (int v = 0; v < V; v++) ((vec *)(C + i * w))[v] += sum[i][v];
    ahead->next = next;
}

/* One strip of V vectors, in the tallest tiles whose sums fit the registers. */
INLINE void NAME(strip)(const int V, const int gaps, const REAL *a, ptrdiff_t rs, ptrdiff_t cs,
                        ptrdiff_t rows, ptrdiff_t depth, const REAL *B, REAL *C, ptrdiff_t w,
                        Ahead *ahead)
{
    const int R = 9 * V < REGISTERS ? 8 : V == 2 ? 6 : 4;
    ptrdiff_t i = 0;
    for (; i + R <= rows; i += R)
        NAME(tile)(R, V, gaps, a + i * rs, rs, cs, depth, B, C + i * w, w, ahead);
    for (; i + 4 <= rows; i += 4)
        NAME(tile)(4, V, gaps, a + i * rs, rs, cs, depth, B, C + i * w, w, ahead);
    for (; i < rows; i++)
        NAME(tile)(1, V, gaps, a + i * rs, rs, cs, depth, B, C + i * w, w, ahead);
}

/* C[rows x w] += a[rows x depth] B. Swapping the strides gives the transposed product. */
static TARGET void NAME(dense)(const REAL *a, ptrdiff_t rs, ptrdiff_t cs, ptrdiff_t rows,
                               ptrdiff_t depth, const REAL *B, REAL *C, ptrdiff_t w, Ahead *ahead)
{
    const ptrdiff_t chunk = chunk_of(depth, cs == 1, ahead->by_columns, w * sizeof(REAL));
    if (ahead->by_columns && cs != 1) ahead->across = DOWN_A_COLUMN;
    for (ptrdiff_t p = 0; p < depth; p += chunk) {
        const ptrdiff_t d = MIN(chunk, depth - p);
        for (ptrdiff_t c = 0, left = w / LANES, V; left; c += V * LANES, left -= V) {
            const REAL *ap = a + p * cs, *Bp = B + p * w + c;
            V = left == 4 ? 2 : MIN(left, 3);
            const int gaps = ahead->gap != 0;
            UNROLL for (int v = 1; v <= 3; v++) {
                if (V == v && gaps) NAME(strip)(v, 1, ap, rs, cs, rows, d, Bp, C + c, w, ahead);
                if (V == v && !gaps) NAME(strip)(v, 0, ap, rs, cs, rows, d, Bp, C + c, w, ahead);
            }
        }
    }
    ahead->across = 0;
}

#include "_sparse.h"

/* Between two blocks, each with a stride for its rows and one for its columns. */
INLINE void NAME(copy)(REAL *to, ptrdiff_t to_rs, ptrdiff_t to_cs, const REAL *from,
                       ptrdiff_t from_rs, ptrdiff_t from_cs, ptrdiff_t rows, ptrdiff_t width)
{
    if (to_cs != 1 || from_cs != 1) {
        for (ptrdiff_t first = 0; first < rows; first += 64)
            for (ptrdiff_t j = 0; j < width; j++)
                for (ptrdiff_t i = first, stop = MIN(rows, first + 64); i < stop; i++)
                    to[i * to_rs + j * to_cs] = from[i * from_rs + j * from_cs];
        return;
    }
    for (ptrdiff_t i = 0; i < rows; i++, to += to_rs, from += from_rs) {
        if (width == LANES) *(vec *)to = *(const vec *)from;
        else memcpy(to, from, width * sizeof(REAL));
    }
}

INLINE void NAME(round)(REAL *to, const double *from, ptrdiff_t count, Ahead *ahead)
{
    uintptr_t next = ahead->next;
    ptrdiff_t j = 0;
    for (; j + 16 <= count; j += 16) {
        next = fetch_ahead(ahead->gap != 0, ahead, next, ahead->step * 2);
        UNROLL for (int c = 0; c < 16; c++) to[j + c] = from[j + c];
    }
    for (; j < count; j++) to[j] = from[j];
    ahead->next = next;
}

/* Y += A X; Y *= weights; Z += A' Y. A panel of A is still in cache for its second product. */
static TARGET void NAME(sweep)(const Matrix *A, const Blocks *job)
{
    const ptrdiff_t w = job->padded, b = job->width, ld = job->rs;
    const REAL *X = job->X, *weights = job->weights;
    REAL *Z = job->recent ? job->recent : job->Z;
    for (ptrdiff_t first = 0; first < A->rows; first += job->panel) {
        const ptrdiff_t rows = MIN(job->panel, A->rows - first);
        REAL *kept = job->Y ? (REAL *)job->Y + first * ld : NULL;
        REAL *Y = kept && b == w && ld == w && job->cs == 1 && !job->replace ? kept : job->scratch;
        const ptrdiff_t item = A->rounded ? sizeof(double) : sizeof(REAL);
        const char *stored = (const char *)A->values + first * A->rs * item;
        const REAL *a = A->rounded ? job->entries : (const void *)stored;
        const ptrdiff_t rs = A->rounded ? (A->columns + 15) / 16 * 16 : A->rs;
        /* Spread the prefetch of the next row-major panel over all the work on this one. */
        Ahead ahead = {.next = (uintptr_t)stored, .end = UINTPTR_MAX, .by_columns = A->rs == 1};
        if (!A->indptr && A->cs == 1 && A->rs >= A->columns) {
            const ptrdiff_t visits = (w / LANES) * (!!X + !!Z) + A->rounded;
            ahead.stride = A->rs * item;
            ahead.gap = (A->rs - A->columns) * item;
            ahead.next += rows * ahead.stride;
            if (ahead.gap) ahead.end = ahead.next + A->columns * item;
            ahead.step = (8 * item + visits - 1) / visits;
        }
        for (ptrdiff_t i = 0; A->rounded && i < rows; i++)
            NAME(round)((REAL *)a + i * rs, (const double *)stored + i * A->rs, A->columns, &ahead);

        if (Y != kept) memset(Y, 0, rows * w * sizeof(REAL));
        if (kept && Y != kept && !job->replace) NAME(copy)(Y, w, 1, kept, ld, job->cs, rows, b);
        if (X && A->indptr) NAME(sparse)(A, first, rows, X, Y, NULL, 0, w);
        if (X && !A->indptr) NAME(dense)(a, rs, A->cs, rows, A->columns, X, Y, w, &ahead);
        if (weights)
            for (ptrdiff_t i = 0; i < rows; i++)
                for (ptrdiff_t c = 0; c < w; c++) Y[i * w + c] *= weights[first + i];
        if (X && kept && Y != kept) NAME(copy)(kept, ld, job->cs, Y, w, 1, rows, b);
        if (Z && A->indptr) NAME(sparse)(A, first, rows, NULL, Y, Z, job->doubled, w);
        if (Z && !A->indptr && ahead.by_columns && w * sizeof(REAL) <= 128) {
            /* Prefetch the panel's part of the columns of the next tile, one after another. */
            ahead.stride = A->cs * item;
            ahead.gap = (A->cs - rows) * item;
            ahead.next = (uintptr_t)stored + 8 * ahead.stride;
            ahead.end = ahead.next + rows * item;
            ahead.step = 8 * item / (w / LANES);
        }
        if (Z && !A->indptr) NAME(dense)(a, A->cs, rs, A->columns, rows, Y, Z, w, &ahead);
        if (job->recent && ((first + rows) % LONG_COLUMN < rows || first + rows == A->rows))
            for (ptrdiff_t i = 0; i < A->columns * w; i++) ((double *)job->Z)[i] += Z[i], Z[i] = 0;
    }
}

#undef doubles
#undef vec
#undef LANES
#undef INLINE
#undef REAL
#undef NAME
