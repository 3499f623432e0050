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

/* Lay out `A` in the workspace, whose first 8 bytes for each column stay free. 0 if it is too small. */
static int lay_out(Rounded *A, ptrdiff_t n, ptrdiff_t depth, const Py_buffer *G,
                   const Py_buffer *workspace)
{
    A->columns = (n + STRIP - 1) / STRIP * STRIP;
    A->depth = depth;
    if (!n || !depth || G->len != 4 * A->columns * A->columns) return 0;
    if (workspace->len < A->columns * (8 * depth + 16)) return 0;
    A->steps = (float *)workspace->buf + 2 * A->columns;
    A->offsets = (int32_t *)A->steps + A->columns;
    A->plain = (uint32_t *)A->offsets + A->columns;
    A->raised = A->plain + A->columns * depth;
    return 1;
}

static double squared_steps(const Rounded *A, ptrdiff_t n)
{
    double squares = 0;
    for (ptrdiff_t j = 0; j < n; j++) squares += (double)A->steps[j] * A->steps[j];
    return squares;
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
    Rounded A;
    const int fits = rows % 4 == 0 && lay_out(&A, n, rows / 4, &G, &workspace);
    double squares = 0;
    if (fits) {
        void *factors = workspace.buf;
        Py_BEGIN_ALLOW_THREADS
        if (panel.itemsize == 4) round_floats(panel.buf, rows, n, factors, unit, &A);
        else round_doubles(panel.buf, rows, n, factors, unit, &A);
        add_triangle(&A, G.buf, (uintptr_t)panel.buf + panel.len, panel.len);
        squares = squared_steps(&A, n);
        Py_END_ALLOW_THREADS
    }
    for (int i = 0; i < 3; i++) PyBuffer_Release(views + i);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the panel");
    return PyFloat_FromDouble(squares);
}

/* A wide matrix is rounded by the holders of its rows, and multiplied by other processes. What they
 * send is a Run for every RUN entries of a row. */
#define RUN 512

typedef struct {
    uint8_t raised[RUN];
    float step;
    int32_t offset;
} Run;

/* Round `count` entries to the range of the largest. The rest of the run stands for zeros.
 * Sizes compare as their bits do, and a maximum of integers is one that compilers vectorise. */
#define DEFINE_RUN_ROUNDING(name, T, BITS)                                                      \
    static VNNI void name(const T *restrict a, ptrdiff_t count, double unit, Run *restrict to)  \
    {                                                                                           \
        BITS top = 0;                                                                           \
        for (ptrdiff_t j = 0; j < count; j++) {                                                 \
            BITS bits;                                                                          \
            memcpy(&bits, a + j, sizeof bits);                                                  \
            bits &= (BITS)-1 >> 1;                                                              \
            top = bits > top ? bits : top;                                                      \
        }                                                                                       \
        T largest;                                                                              \
        memcpy(&largest, &top, sizeof largest);                                                 \
        const T factor = __builtin_isinf(127 / largest) ? 0 : 127 / largest;                    \
        int32_t sum = 0;                                                                        \
        for (ptrdiff_t j = 0; j < count; j++) {                                                 \
            const int32_t byte = (int32_t)(a[j] * factor + (T)128.5);                           \
            to->raised[j] = byte;                                                               \
            sum += byte - 128;                                                                  \
        }                                                                                       \
        memset(to->raised + count, 128, RUN - count);                                           \
        to->step = largest / 127 / unit;                                                        \
        to->offset = 128 * sum;                                                                 \
    }

DEFINE_RUN_ROUNDING(round_run_of_floats, float, uint32_t)
DEFINE_RUN_ROUNDING(round_run_of_doubles, double, uint64_t)

/* round_rows(panel, runs, unit): see coarse_gram.py. */
static PyObject *round_rows(PyObject *self, PyObject *args)
{
    Py_buffer panel, runs;
    double unit;
    PyObject *given;
    if (!PyArg_ParseTuple(args, "Ow*d", &given, &runs, &unit)) return NULL;
    if (PyObject_GetBuffer(given, &panel, PyBUF_STRIDES)) {
        PyBuffer_Release(&runs);
        return NULL;
    }
    const ptrdiff_t rows = panel.shape[0], n = panel.shape[1], item = panel.itemsize;
    const int fits = (n <= 1 || panel.strides[1] == item)
                     && runs.len == rows * ((n + RUN - 1) / RUN) * (ptrdiff_t)sizeof(Run);
    if (fits) {
        Run *run = runs.buf;
        Py_BEGIN_ALLOW_THREADS
        for (ptrdiff_t i = 0; i < rows; i++)
            for (ptrdiff_t first = 0; first < n; first += RUN, run++) {
                const void *a = (const char *)panel.buf + i * panel.strides[0] + first * item;
                if (item == 4) round_run_of_floats(a, MIN(RUN, n - first), unit, run);
                else round_run_of_doubles(a, MIN(RUN, n - first), unit, run);
            }
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&panel);
    PyBuffer_Release(&runs);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the runs do not fit the panel");
    Py_RETURN_NONE;
}

/* Make one run of each of n rows, which lie `stride` runs apart, the columns of `to`. */
static VNNI void pack_runs(const Run *runs, ptrdiff_t n, ptrdiff_t stride, Rounded *to)
{
    const __m512i lanes = _mm512_set_epi32(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
    const __m512i rows = _mm512_mullo_epi32(lanes, _mm512_set1_epi32(stride * sizeof(Run)));
    const __m512i zeros = _mm512_set1_epi8(-128);
    for (ptrdiff_t j = 0; j < n; j += 16) {
        const __mmask16 present = (1u << MIN(16, n - j)) - 1;
        ptrdiff_t at = j / STRIP * STRIP * to->depth + j % STRIP;
        for (ptrdiff_t p = 0; p < to->depth; p++, at += STRIP) {
            const uint8_t *first = runs[j * stride].raised + 4 * p;
            const __m512i words = _mm512_mask_i32gather_epi32(zeros, present, rows, first, 1);
            _mm512_storeu_si512(to->raised + at, words);
            _mm512_storeu_si512(to->plain + at, _mm512_xor_si512(words, zeros));
        }
    }
    for (ptrdiff_t j = 0; j < n; j++) {
        to->steps[j] = runs[j * stride].step;
        to->offsets[j] = runs[j * stride].offset;
    }
}

/* coarse_gram_of_rows(runs, rows, G, workspace): see coarse_gram.py. */
static PyObject *coarse_gram_of_rows(PyObject *self, PyObject *args)
{
    Py_buffer views[3];
    Py_ssize_t n;
    if (!PyArg_ParseTuple(args, "y*nw*w*", views, &n, views + 1, views + 2)) return NULL;
    const Py_buffer runs = views[0], G = views[1], workspace = views[2];
    Rounded A;
    const int fits = n > 0 && runs.len % (n * sizeof(Run)) == 0 && runs.len / n < INT32_MAX / 16
                     && lay_out(&A, n, RUN / 4, &G, &workspace);
    double squares = 0;
    if (fits) {
        const ptrdiff_t count = runs.len / (n * sizeof(Run));
        Py_BEGIN_ALLOW_THREADS
        for (ptrdiff_t r = 0; r < count; r++) {
            pack_runs((const Run *)runs.buf + r, n, count, &A);
            add_triangle(&A, G.buf, (uintptr_t)runs.buf, 0);
            squares += squared_steps(&A, n);
        }
        Py_END_ALLOW_THREADS
    }
    for (int i = 0; i < 3; i++) PyBuffer_Release(views + i);
    if (!fits) return PyErr_Format(PyExc_ValueError, "the arrays do not fit the runs");
    return PyFloat_FromDouble(squares);
}
