/* Products of a dense or CSR matrix with a narrow block. kernels.py is their only caller.
 *
 * The arithmetic is in _sweep.h. It is compiled once for each instruction set, and the set is
 * chosen at run time, so one build serves login and compute nodes alike.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "_unroll.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define CACHE (1 << 19)  /* bytes of a block that a core's own caches hold */
#define LONG_SUM 256     /* terms of a row that are added in turn */
#define LONG_COLUMN 4096 /* the same for a dense column in single precision */
#define LOOK_AHEAD 128   /* sparse entries */
#define DOWN_A_COLUMN 512 /* bytes by which the prefetch of a column-major A runs ahead */

typedef struct {
    const void *values, *indices, *indptr; /* indptr is NULL for a dense matrix */
    ptrdiff_t rows, columns, rs, cs;       /* rs, cs: strides of a dense matrix, in entries */
    int wide;                              /* 64-bit indices */
    int rounded;                           /* double entries, rounded to the blocks' float */
    int uniform;                           /* one value stands for every sparse entry */
} Matrix;

typedef struct {
    void *X, *Y, *weights, *Z, *scratch;
    void *entries, *recent;  /* a rounded panel of A; the last rows' part of a doubled Z */
    ptrdiff_t width, rs, cs; /* of Y */
    int replace;             /* Y starts from zero, and may lie over A */
    int doubled;             /* Z is double although the other blocks are float */
    ptrdiff_t padded, panel; /* the width of X, Z and scratch; the rows of scratch */
} Blocks;

/* What a dense product prefetches as it works. */
typedef struct {
    /* Of a row-major A, the next panel: `step` bytes for every eight multiply-adds of vectors.
       Where its rows do not adjoin, the one being fetched stops at `end`, before a `gap`. */
    uintptr_t next, end;
    ptrdiff_t step, gap, stride;
    /* Of a column-major A, what lies `across` bytes beyond the entries in use. */
    int by_columns;
    ptrdiff_t across;
} Ahead;

/* Prefetches `next`, and gives the address that follows it. Without `gaps` it costs less. */
static inline __attribute__((always_inline)) uintptr_t
fetch_ahead(const int gaps, Ahead *ahead, uintptr_t next, ptrdiff_t step)
{
    __builtin_prefetch((const void *)next, 0, 2);
    next += step;
    if (gaps && __builtin_expect(next >= ahead->end, 0)) {
        next += ahead->gap;
        ahead->end += ahead->stride;
    }
    return next;
}

/* How many of the `depth` terms of each sum to take at a time. They may be `contiguous` in A.
 * The numbers are the fastest that were tried on the dense and the graph benchmarks. */
static inline ptrdiff_t chunk_of(ptrdiff_t depth, int contiguous, int by_columns, size_t row_bytes)
{
    const int is_narrow = row_bytes <= 128; /* of the block; then memory sets the pace */
    if (contiguous) /* long runs from memory, or else a piece of the block in the first cache */
        return by_columns && is_narrow ? 1024 : 256;
    if (by_columns && depth) { /* equal chunks of no more columns than can be prefetched at once */
        const ptrdiff_t chunks = (depth + 31) / 32;
        return (depth + chunks - 1) / chunks;
    }
    return depth > 24 && is_narrow ? 12 : 24;
}

typedef void (*Sweep)(const Matrix *, const Blocks *);

#define BYTES 16
#define REGISTERS 16
#define TARGET
#define REAL float
#define NAME(x) x##_f16
#include "_sweep.h"
#define REAL double
#define NAME(x) x##_d16
#include "_sweep.h"

#ifdef __x86_64__
#undef BYTES
#undef TARGET
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define REAL float
#define NAME(x) x##_f32
#include "_sweep.h"
#define REAL double
#define NAME(x) x##_d32
#include "_sweep.h"

#undef BYTES
#undef REGISTERS
#undef TARGET
#define BYTES 64
#define REGISTERS 32
#define TARGET __attribute__((target("avx512f,fma")))
#define REAL float
#define NAME(x) x##_f64
#include "_sweep.h"
#define REAL double
#define NAME(x) x##_d64
#include "_sweep.h"
#endif

static long widest(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f")) return 64;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
    return 16;
}

static Sweep choose(long bytes, int single)
{
#ifdef __x86_64__
    if (bytes == 64) return single ? sweep_f64 : sweep_d64;
    if (bytes == 32) return single ? sweep_f32 : sweep_d32;
#endif
    return single ? sweep_f16 : sweep_d16;
}

enum { VALUES, INDICES, INDPTR, X, Y, WEIGHTS, Z, ARRAYS };

static PyObject *run(const Py_buffer *in, long bytes, ptrdiff_t panel, int replace)
{
    const Py_buffer *right = in[X].obj ? &in[X] : &in[Z];
    const ptrdiff_t item = in[in[X].obj ? X : Y].itemsize, stored = in[VALUES].itemsize;
    Matrix A = {in[VALUES].buf, in[INDICES].buf, in[INDPTR].buf, 0, right->shape[0], 0, 0, 0,
                stored != item};
    Blocks job = {in[X].buf, in[Y].buf, in[WEIGHTS].buf, in[Z].buf, .replace = replace,
                  .panel = panel};
    job.padded = right->shape[1];
    job.doubled = in[Z].obj && in[Z].itemsize != item;
    job.width = in[Y].obj ? in[Y].shape[1] : job.padded;
    job.rs = in[Y].obj ? in[Y].strides[0] / item : job.padded;
    job.cs = in[Y].obj && job.width > 1 ? in[Y].strides[1] / item : 1;
    if (A.indptr) {
        A.rows = in[INDPTR].shape[0] - 1;
        A.wide = in[INDICES].itemsize == 8;
        A.uniform = in[VALUES].strides[0] == 0;
    } else {
        A.rows = in[VALUES].shape[0];
        A.rs = in[VALUES].strides[0] / stored;
        A.cs = in[VALUES].strides[1] / stored;
    }
    if (bytes > widest() || job.padded * item % bytes
        || (job.doubled && item != 4)
        || (A.rounded && (item != 4 || A.indptr || A.cs != 1))
        || job.width > job.padded || (!A.indptr && in[VALUES].shape[1] != A.columns)
        || (in[Y].obj && (in[Y].shape[0] != A.rows || in[Y].itemsize != item)))
        return PyErr_Format(PyExc_ValueError, "the blocks do not fit the matrix");

    const size_t recent = job.doubled && !A.indptr ? A.columns * job.padded * item : 0;
    const size_t entries = A.rounded ? A.columns + 16 : 0;
    char *memory = malloc(panel * (job.padded + entries) * item + recent + 64);
    if (!memory) return PyErr_NoMemory();
    job.scratch = memory + (-(uintptr_t)memory & 63);
    job.entries = (char *)job.scratch + panel * job.padded * item + recent;
    job.recent = recent ? memset((char *)job.entries - recent, 0, recent) : NULL;
    Py_BEGIN_ALLOW_THREADS
#ifdef __x86_64__
    /* Entries that round to subnormal floats are negligible, and slow on some processors. */
    const unsigned mode = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(A.rounded ? mode | 0x8040 : mode);
#endif
    choose(bytes, item == 4)(&A, &job);
#ifdef __x86_64__
    __builtin_ia32_ldmxcsr(mode);
#endif
    Py_END_ALLOW_THREADS
    free(memory);
    Py_RETURN_NONE;
}

/* sweep(values, indices, indptr, X, Y, weights, Z, vector_bytes, panel_rows, replace) */
static PyObject *sweep(PyObject *self, PyObject *args)
{
    PyObject *given[ARRAYS], *result = NULL;
    Py_buffer in[ARRAYS] = {{0}};
    long bytes;
    Py_ssize_t panel;
    int held = 0, replace = 0;
    if (!PyArg_ParseTuple(args, "OOOOOOOln|p", given, given + 1, given + 2, given + 3, given + 4,
                          given + 5, given + 6, &bytes, &panel, &replace))
        return NULL;
    for (; held < ARRAYS; held++) {
        const int flags = held == VALUES || held == Y ? PyBUF_STRIDES : PyBUF_C_CONTIGUOUS;
        if (given[held] != Py_None && PyObject_GetBuffer(given[held], in + held, flags)) break;
    }
    if (held == ARRAYS) result = run(in, bytes, panel, replace);
    while (held--)
        if (in[held].obj) PyBuffer_Release(in + held);
    return result;
}

#define COMBINE(T)                                                                          \
    for (ptrdiff_t i = 0, n = z.len / sizeof(T); i < n; i++)                                \
        ((T *)z.buf)[i] = (T)a * ((T *)z.buf)[i] + (T)b * ((T *)x.buf)[i] + (T)c * ((T *)y.buf)[i]

/* combine(Z, X, Y, a, b, c, single): Z = a Z + b X + c Y */
static PyObject *combine(PyObject *self, PyObject *args)
{
    Py_buffer views[3];
    double weights[3];
    int single;
    if (!PyArg_ParseTuple(args, "w*y*y*dddp", views, views + 1, views + 2, weights, weights + 1,
                          weights + 2, &single))
        return NULL;
    const Py_buffer z = views[0], x = views[1], y = views[2];
    const double a = weights[0], b = weights[1], c = weights[2];
    const int fits = z.len == x.len && z.len == y.len;
    if (fits && single) COMBINE(float);
    if (fits && !single) COMBINE(double);
    for (int i = 0; i < 3; i++) PyBuffer_Release(views + i);
    return fits ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "the blocks differ in size");
}

/* The finaliser of SplitMix64, as in random.py. */
static inline uint64_t mix(uint64_t word)
{
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9;
    word = (word ^ word >> 27) * 0x94D049BB133111EB;
    return word ^ word >> 31;
}

static inline uint64_t word_at(const Py_buffer *array, ptrdiff_t at)
{
    return array->itemsize == 8 ? ((const uint64_t *)array->buf)[at]
                                : ((const uint32_t *)array->buf)[at];
}

/* asymmetry(values, indices, indptr, first_row): the checksum that asymmetry.py defines. */
static PyObject *asymmetry(PyObject *self, PyObject *args)
{
    Py_buffer views[3];
    Py_ssize_t first;
    if (!PyArg_ParseTuple(args, "y*y*y*n", views, views + 1, views + 2, &first)) return NULL;
    const Py_buffer values = views[0], indices = views[1], indptr = views[2];
    uint64_t total = 0;
    for (ptrdiff_t row = 0; row + 1 < indptr.len / indptr.itemsize; row++) {
        const uint64_t i = first + row, end = word_at(&indptr, row + 1);
        for (uint64_t at = word_at(&indptr, row); at < end; at++) {
            const uint64_t j = word_at(&indices, at), bits = word_at(&values, at);
            const uint64_t low = MIN(i, j), high = i + j - low;
            const int64_t side = (i < j) - (j < i);
            if (bits) total += side * mix(mix(low * 0x9E3779B97F4A7C15 + high) + bits);
        }
    }
    for (int i = 0; i < 3; i++) PyBuffer_Release(views + i);
    return PyLong_FromUnsignedLongLong(total);
}

#ifdef __x86_64__
#include "_coarse_gram.h"
static PyMethodDef vnni_methods[] = {
    {"coarse_gram", coarse_gram, METH_VARARGS, NULL},
    {"round_rows", round_rows, METH_VARARGS, NULL},
    {"coarse_gram_of_rows", coarse_gram_of_rows, METH_VARARGS, NULL},
    {NULL}};
#endif

static PyMethodDef methods[] = {
    {"sweep", sweep, METH_VARARGS, NULL},
    {"combine", combine, METH_VARARGS, NULL},
    {"asymmetry", asymmetry, METH_VARARGS, NULL},
    {NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernels", NULL, -1, methods};

PyMODINIT_FUNC PyInit__kernels(void)
{
    PyObject *made = PyModule_Create(&module);
    if (made && PyModule_AddIntConstant(made, "VECTOR_BYTES", widest())) Py_CLEAR(made);
#ifdef __x86_64__
    const int has_vnni = __builtin_cpu_supports("avx512vnni") && __builtin_cpu_supports("avx512bw");
    if (made && has_vnni && PyModule_AddFunctions(made, vnni_methods)) Py_CLEAR(made);
#endif
    return made;
}
