/* The products of compressed rows with a block. This is a part of _sweep.h.
 *
 * Each entry needs one row of the right block, in no order that the hardware could guess. So that
 * row is asked for LOOK_AHEAD entries early. `V`, `wide`, `uniform` and `fetch` are constants
 * wherever these functions are inlined, and each combination gets a loop of its own.
 */
#define INDEX(array, at) (wide ? ((const int64_t *)(array))[at] : ((const int32_t *)(array))[at])
#define VALUE(at) (uniform ? common : values[at])
#define ROW(block, at) ((block) + INDEX(indices, at) * w)
#define FETCH(block, at) \
    if (fetch) NAME(prefetch)(ROW(block, (at) + LOOK_AHEAD), V * LANES * sizeof(*block))

INLINE void NAME(prefetch)(const void *row, const int bytes)
{
    for (int line = 0; line < bytes; line += 64) __builtin_prefetch((const char *)row + line);
}

/* y += entries `at` to `end` times their rows of X. */
INLINE void NAME(gather)(const int V, const int wide, const int uniform, const int fetch,
                         const REAL *values, const void *indices, ptrdiff_t at, ptrdiff_t end,
                         const REAL *X, vec *y, ptrdiff_t w)
{
    const REAL common = uniform ? *values : 0;
    while (at < end) {
        const ptrdiff_t stop = MIN(end, at + LONG_SUM);
        vec even[4], odd[4]; /* two sums hide the latency of the additions */
        UNROLL for (int v = 0; v < V; v++) even[v] = odd[v] = (vec){0};
        for (; at + 1 < stop; at += 2) {
            FETCH(X, at);
            FETCH(X, at + 1);
            const vec *x0 = (const vec *)ROW(X, at), *x1 = (const vec *)ROW(X, at + 1);
            UNROLL for (int v = 0; v < V; v++) even[v] += VALUE(at) * x0[v];
            UNROLL for (int v = 0; v < V; v++) odd[v] += VALUE(at + 1) * x1[v];
        }
        if (at < stop) {
            FETCH(X, at);
            const vec *x = (const vec *)ROW(X, at);
            UNROLL for (int v = 0; v < V; v++) even[v] += VALUE(at) * x[v];
            at++;
        }
        UNROLL for (int v = 0; v < V; v++) y[v] += even[v] + odd[v];
    }
}

/* The rows of Z of entries `at` to `end` gain those entries times y. */
INLINE void NAME(scatter)(const int V, const int wide, const int uniform, const int fetch,
                          const REAL *values, const void *indices, ptrdiff_t at, ptrdiff_t end,
                          REAL *Z, const vec *y, ptrdiff_t w)
{
    const REAL common = uniform ? *values : 0;
    for (; at < end; at++) {
        FETCH(Z, at);
        vec *z = (vec *)ROW(Z, at);
        const REAL value = VALUE(at);
        UNROLL for (int v = 0; v < V; v++) z[v] += value * y[v];
    }
}

/* The same for a Z in double precision. */
INLINE void NAME(scatter_doubles)(const int V, const int wide, const int uniform, const int fetch,
                                  const REAL *values, const void *indices, ptrdiff_t at,
                                  ptrdiff_t end, double *Z, const REAL *y, ptrdiff_t w)
{
    const REAL common = uniform ? *values : 0;
    doubles precise[8];
    for (int j = 0; j < V * LANES; j++) ((double *)precise)[j] = y[j];
    for (; at < end; at++) {
        FETCH(Z, at);
        doubles *z = (doubles *)ROW(Z, at);
        const double value = VALUE(at);
        UNROLL for (int v = 0; v < V * 8 / (int)sizeof(REAL); v++) z[v] += value * precise[v];
    }
}

/* V vectors of rows `first` to `stop`: Y += A X, or else Z += A' Y, or else that into `doubled`. */
INLINE void NAME(rows)(const int V, const int wide, const int uniform, const int fetch,
                       const Matrix *A, ptrdiff_t first, ptrdiff_t stop, const REAL *X, REAL *Y,
                       REAL *Z, double *doubled, ptrdiff_t w)
{
    const REAL *values = A->values;
    const void *indices = A->indices, *indptr = A->indptr;
    for (ptrdiff_t i = first; i < stop; i++, Y += w) {
        const ptrdiff_t at = INDEX(indptr, i), end = INDEX(indptr, i + 1);
        vec y[4];
        UNROLL for (int v = 0; v < V; v++) y[v] = ((vec *)Y)[v];
        if (X) {
            NAME(gather)(V, wide, uniform, fetch, values, indices, at, end, X, y, w);
            UNROLL for (int v = 0; v < V; v++) ((vec *)Y)[v] = y[v];
        } else if (Z) {
            NAME(scatter)(V, wide, uniform, fetch, values, indices, at, end, Z, y, w);
        } else if (sizeof(REAL) < sizeof(double)) {
            NAME(scatter_doubles)(V, wide, uniform, fetch, values, indices, at, end, doubled, Y, w);
        }
    }
}

/* So many rows from `first`: Y += A X if there is an X, and otherwise Z += A' Y. */
static TARGET void NAME(sparse)(const Matrix *A, ptrdiff_t first, ptrdiff_t rows, const REAL *X,
                                REAL *Y, void *Z, int doubled, ptrdiff_t w)
{
    const int wide = A->wide;
    const ptrdiff_t stop = first + rows;
    const int is_large = A->columns * w * (ptrdiff_t)sizeof(REAL) > CACHE;
    const int may_look = INDEX(A->indptr, stop) + LOOK_AHEAD <= INDEX(A->indptr, A->rows);
    const int kind = wide + 2 * A->uniform + 4 * (is_large && may_look);
    for (ptrdiff_t c = 0, left = w / LANES, V; left; c += V * LANES, left -= V) {
        const REAL *Xc = X ? X + c : NULL;
        REAL *Zc = Z && !doubled ? (REAL *)Z + c : NULL;
        double *Dc = doubled ? (double *)Z + c : NULL;
        V = MIN(left, 4);
        /* Clang keeps the sums in registers only if it sees the constant V as it inlines. */
#define ROWS_OF_WIDTH(v)               \
    UNROLL for (int k = 0; k < 8; k++) \
        if (V == v && kind == k)       \
            NAME(rows)(v, k & 1, k & 2, k & 4, A, first, stop, Xc, Y + c, Zc, Dc, w)
        ROWS_OF_WIDTH(1);
        ROWS_OF_WIDTH(2);
        ROWS_OF_WIDTH(3);
        ROWS_OF_WIDTH(4);
    }
}

#undef ROWS_OF_WIDTH
#undef FETCH
#undef ROW
#undef VALUE
#undef INDEX
