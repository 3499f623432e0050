/* The Gram matrix of a panel whose entries are rounded to 8 bits. This is a part of _kernels.c.
 *
 * One instruction of AVX-512 VNNI does 64 multiply-adds of bytes, where float32 gets 16. It takes
 * four signed bytes from one word and four unsigned ones from another. So four rows of a column
 * share a word, which is kept twice: signed, and with 128 added to each byte.
 */
#include <immintrin.h>

#define VNNI __attribute__((target("avx512f,avx512bw,avx512vnni")))
#define STRIP 48 /* columns that are packed together: three vectors of words */
#define TILE 8   /* rows of a tile of the result, whose 24 sums fit the registers */

typedef struct {
    ptrdiff_t columns, depth; /* in whole strips; the words in each column */
    uint32_t *plain, *raised; /* [strip][depth][STRIP] */
    float *steps;             /* for each column, what a byte of 1 stands for */
    int32_t *offsets;         /* for each column, what adding 128 adds to its products */
} Rounded;

/* Round the n columns of a panel, each to the range of its largest entry. */
#define DEFINE_ROUNDING(name, T)                                                                \
    static VNNI void name(const T *a, ptrdiff_t rows, ptrdiff_t n, T *restrict factors,         \
                          double unit, Rounded *to)                                             \
    {                                                                                           \
        int32_t *restrict sums = to->offsets;                                                   \
        T *largest = factors;                                                                   \
        memset(largest, 0, n * sizeof(T));                                                      \
        for (ptrdiff_t i = 0; i < rows; i++)                                                    \
            for (ptrdiff_t j = 0; j < n; j++) {                                                 \
                const T size = (T)__builtin_fabs(a[i * n + j]);                                 \
                largest[j] = size > largest[j] ? size : largest[j];                             \
            }                                                                                   \
        for (ptrdiff_t j = 0; j < n; j++) {                                                     \
            const T factor = 127 / largest[j];                                                  \
            to->steps[j] = largest[j] / 127 / unit;                                             \
            factors[j] = __builtin_isinf(factor) ? 0 : factor;                                  \
            sums[j] = 0;                                                                        \
        }                                                                                       \
        for (ptrdiff_t p = 0; p < to->depth; p++, a += 4 * n)                                   \
            for (ptrdiff_t first = 0; first < n; first += STRIP) {                              \
                const ptrdiff_t at = first * to->depth + p * STRIP - first;                     \
                uint32_t *restrict plain = to->plain + at, *restrict raised = to->raised + at;  \
                const ptrdiff_t stop = MIN(first + STRIP, n);                                   \
                _Pragma("GCC ivdep") for (ptrdiff_t j = first; j < stop; j++) {                 \
                    uint32_t word = 0;                                                          \
                    UNROLL for (int i = 0; i < 4; i++) {                                        \
                        const int32_t byte = (int32_t)(a[i * n + j] * factors[j] + (T)128.5);   \
                        word |= (uint32_t)byte << 8 * i;                                        \
                        sums[j] += byte - 128;                                                  \
                    }                                                                           \
                    raised[j] = word;                                                           \
                    plain[j] = word ^ 0x80808080;                                               \
                }                                                                               \
            }                                                                                   \
        for (ptrdiff_t j = 0; j < n; j++) sums[j] *= 128;                                       \
    }

DEFINE_ROUNDING(round_floats, float)
DEFINE_ROUNDING(round_doubles, double)

/* Add to G the tile that starts at row i and column j, and prefetch as it goes. */
static inline VNNI void add_tile(const Rounded *A, ptrdiff_t i, ptrdiff_t j, float *G,
                                 uintptr_t *next, ptrdiff_t step)
{
    const uint32_t *left = A->plain + i / STRIP * STRIP * A->depth + i % STRIP;
    const uint32_t *right = A->raised + j * A->depth;
    uintptr_t ahead = *next;
    __m512i sum[TILE][3];
    UNROLL for (int r = 0; r < TILE; r++)
        UNROLL for (int v = 0; v < 3; v++) sum[r][v] = _mm512_set1_epi32(-A->offsets[i + r]);
    for (ptrdiff_t p = 0; p < A->depth; p++, left += STRIP, right += STRIP, ahead += step) {
        __builtin_prefetch((const void *)ahead, 0, 1);
        UNROLL for (int r = 0; r < TILE; r++) {
            const __m512i word = _mm512_set1_epi32(left[r]);
            /* The intrinsic would do, but GCC 12 then copies every sum to another register. */
            UNROLL for (int v = 0; v < 3; v++)
                __asm__("vpdpbusd %2, %1, %0"
                        : "+v"(sum[r][v])
                        : "v"(_mm512_loadu_si512(right + 16 * v)), "v"(word));
        }
    }
    UNROLL for (int r = 0; r < TILE; r++)
        UNROLL for (int v = 0; v < 3; v++) {
            float *g = G + (i + r) * A->columns + j + 16 * v;
            const __m512 scale = _mm512_loadu_ps(A->steps + j + 16 * v) * A->steps[i + r];
            _mm512_storeu_ps(g, _mm512_loadu_ps(g) + _mm512_cvtepi32_ps(sum[r][v]) * scale);
        }
    *next = ahead;
}

/* The upper triangle, in whole strips. Meanwhile it prefetches `bytes` from `next` on. */
static VNNI void add_triangle(const Rounded *A, float *G, uintptr_t next, ptrdiff_t bytes)
{
    const ptrdiff_t strips = A->columns / STRIP;
    const ptrdiff_t steps = strips * (strips + 1) / 2 * (STRIP / TILE) * A->depth;
    const ptrdiff_t step = MIN(bytes / steps + 1, 64);
    for (ptrdiff_t j = 0; j < A->columns; j += STRIP)
        for (ptrdiff_t i = 0; i < j + STRIP; i += TILE) add_tile(A, i, j, G, &next, step);
}

/* coarse_gram(panel, G, workspace, unit): see coarse_gram.py. */
static PyObject *coarse_gram(PyObject *self, PyObject *args)
{
    Py_buffer views[3];
    double unit;
    PyObject *given;
    if (!PyArg_ParseTuple(args, "Ow*w*d", &given, views + 1, views + 2, &unit)) return NULL;
    if (PyObject_GetBuffer(given, views, PyBUF_C_CONTIGUOUS)) {
        for (int i = 1; i < 3; i++) PyBuffer_Release(views + i);
        return NULL;
    }
    const Py_buffer panel = views[0], G = views[1], workspace = views[2];
    const ptrdiff_t rows = panel.shape[0], n = panel.shape[1];
    Rounded A = {.columns = (n + STRIP - 1) / STRIP * STRIP, .depth = rows / 4};
    const int fits = rows > 0 && rows % 4 == 0 && G.len == 4 * A.columns * A.columns
                     && workspace.len >= A.columns * (8 * A.depth + 16);
    double squares = 0;
    if (fits) {
        void *factors = workspace.buf;
        A.steps = (float *)workspace.buf + 2 * A.columns;
        A.offsets = (int32_t *)A.steps + A.columns;
        A.plain = (uint32_t *)A.offsets + A.columns;
        A.raised = A.plain + A.columns * A.depth;
        Py_BEGIN_ALLOW_THREADS
        if (panel.itemsize == 4) round_floats(panel.buf, rows, n, factors, unit, &A);
        else round_doubles(panel.buf, rows, n, factors, unit, &A);
        add_triangle(&A, G.buf, (uintptr_t)panel.buf + panel.len, panel.len);
        for (ptrdiff_t j = 0; j < n; j++) squares += (double)A.steps[j] * A.steps[j];
        Py_END_ALLOW_THREADS
    }
    for (int i = 0; i < 3; i++) PyBuffer_Release(views + i);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the panel");
    return PyFloat_FromDouble(squares);
}
