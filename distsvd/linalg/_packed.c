/* Products, counts, unpacking and narrowing of rows of two-bit codes. packed.py is the only caller.
 *
 * A row has four codes to a byte, the first in the lowest bits, and its own number for each code.
 * The products are in _packed.h, which is compiled for each type, width and instruction set, and
 * for AVX-512 in _packed_lanes.h.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "_unroll.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the codes are loaded as little-endian words"
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define TABLES 4        /* in use at a time, each for four rows */
#define ENTRIES 261     /* of a table: 256, and a gap that spreads the tables over the cache */
#define TILE 32         /* bytes of each row that are turned at a time */
#define LANE_TILE 64    /* bytes of each row that fill the lanes of AVX-512 */
#define SCRATCH (TABLES * ENTRIES * 64) /* bytes, for the tables or sums of any product */
#define CACHE (1 << 20) /* bytes of the right block that a run of rows shares */

typedef struct {
    const uint8_t *codes;
    const int64_t *index; /* the rows of `codes` that are used */
    const void *values;   /* four for each of those */
    ptrdiff_t rows, bytes;
} Packed;

typedef void (*Product)(const Packed *, void *left, void *right, void *tables);

#define JOIN(name, real, bytes, strip) name##_##real##bytes##_##strip
#define EXPAND(...) JOIN(__VA_ARGS__)
#define NAME(name) EXPAND(name, REAL, BYTES, STRIP)

#define BYTES 16
#define TARGET
#include "_packed.h"

#ifdef __x86_64__
#undef BYTES
#undef TARGET
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "_packed.h"

#include "_packed_lanes.h"
#endif

static long widest(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw")) return 64;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 32;
#endif
    return 16;
}

#define WIDTHS(name, real, bytes) {name##_##real##bytes##_32, name##_##real##bytes##_64}
#define TYPES(name, bytes) {WIDTHS(name, double, bytes), WIDTHS(name, float, bytes)}
#define BY_LANES(name) \
    {{name##_doublelanes_4, name##_doublelanes_8}, {name##_floatlanes_4, name##_floatlanes_8}}
#define BOTH(bytes) {TYPES(forward, bytes), TYPES(back, bytes)}

/* By instruction set, direction, type and width. */
static const Product products[][2][2][2] = {
    BOTH(16),
#ifdef __x86_64__
    BOTH(32),
    {BY_LANES(forward), BY_LANES(back)},
#endif
};

/* Up to eight bytes from `at`, of so many. */
static inline uint64_t word_at(const uint8_t *row, ptrdiff_t at, ptrdiff_t bytes)
{
    uint64_t word = 0;
    if (at + 8 <= bytes)
        memcpy(&word, row + at, 8);
    else
        memcpy(&word, row + at, bytes - at);
    return word;
}

/* How many of the codes that `mask` has a 1 at are 1, 2 and 3. */
static inline __attribute__((always_inline)) void tally(const Packed *A, const uint8_t *mask,
                                                        int64_t *counts)
{
    for (ptrdiff_t i = 0; i < A->rows; i++, counts += 3) {
        const uint8_t *row = A->codes + A->index[i] * A->bytes;
        int64_t low = 0, high = 0, both = 0;
        for (ptrdiff_t at = 0; at < A->bytes; at += 8) {
            const uint64_t word = word_at(row, at, A->bytes), kept = word_at(mask, at, A->bytes);
            low += __builtin_popcountll(word & kept);
            high += __builtin_popcountll(word >> 1 & kept);
            both += __builtin_popcountll(word & word >> 1 & kept);
        }
        counts[0] = low - both, counts[1] = high - both, counts[2] = both;
    }
}

#ifdef __x86_64__
__attribute__((target("popcnt")))
#endif
static void tally_quickly(const Packed *A, const uint8_t *mask, int64_t *counts)
{
    tally(A, mask, counts);
}

/* The bits of `word` that `mask` marks, side by side: one unbroken run of them at a time. */
static inline uint64_t extract_by_runs(uint64_t word, uint64_t mask)
{
    uint64_t bits = 0;
    for (int filled = 0; mask;) {
        const int start = __builtin_ctzll(mask);
        const uint64_t run = mask & ~(mask + (1ULL << start));
        bits |= (word & run) >> start << filled;
        filled += 64 - __builtin_clzll(run) - start;
        mask ^= run;
    }
    return bits;
}

static inline __attribute__((always_inline)) void
squeeze(const Py_buffer *codes, const uint8_t *mask, uint8_t *out,
        uint64_t (*extract)(uint64_t, uint64_t))
{
    const ptrdiff_t bytes = codes->shape[1];
    for (ptrdiff_t i = 0; i < codes->shape[0]; i++) {
        const uint8_t *row = (const uint8_t *)codes->buf + i * bytes;
        uint64_t waiting = 0;
        int filled = 0; /* bits that are waiting to be written */
        for (ptrdiff_t at = 0; at < bytes; at += 8) {
            const uint64_t kept = word_at(mask, at, bytes);
            const uint64_t bits = extract(word_at(row, at, bytes), kept);
            const int count = __builtin_popcountll(kept);
            waiting |= bits << filled;
            if (filled + count >= 64) {
                memcpy(out, &waiting, 8);
                out += 8;
                waiting = filled ? bits >> (64 - filled) : 0;
            }
            filled = (filled + count) % 64;
        }
        memcpy(out, &waiting, (filled + 7) / 8);
        out += (filled + 7) / 8;
    }
}

#ifdef __x86_64__
__attribute__((target("bmi2"))) static inline uint64_t extract_at_once(uint64_t word, uint64_t mask)
{
    return _pext_u64(word, mask);
}

__attribute__((target("bmi2,popcnt")))
static void squeeze_quickly(const Py_buffer *codes, const uint8_t *mask, uint8_t *out)
{
    squeeze(codes, mask, out, extract_at_once);
}
#endif

#define UNPACK(T)                                                                    \
    for (ptrdiff_t i = 0; i < A->rows; i++) {                                        \
        const uint8_t *row = A->codes + A->index[i] * A->bytes;                      \
        const T *values = (const T *)A->values + 4 * i;                              \
        T *entries = (T *)out + i * columns;                                         \
        ptrdiff_t j = 0;                                                             \
        for (; j + 4 <= columns; j += 4)                                             \
            for (int c = 0; c < 4; c++) entries[j + c] = values[row[j / 4] >> 2 * c & 3]; \
        for (; j < columns; j++) entries[j] = values[row[j / 4] >> 2 * (j % 4) & 3]; \
    }

static void expand(const Packed *A, void *out, ptrdiff_t columns, int single)
{
    if (single) UNPACK(float) else UNPACK(double)
}

enum { CODES, INDEX, VALUES, LEFT, RIGHT, ARRAYS };

typedef struct {
    Py_buffer in[ARRAYS];
    int held;
    Packed A;
} Arguments;

static PyObject *released(Arguments *call, int fits)
{
    while (call->held--) PyBuffer_Release(call->in + call->held);
    if (PyErr_Occurred()) return NULL;
    return fits ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "the arrays do not fit");
}

/* Takes `count` arrays, of which the one at `written` is the result. */
static int hold(Arguments *call, PyObject **given, int count, int written)
{
    for (call->held = 0; call->held < count; call->held++) {
        const int flags = PyBUF_C_CONTIGUOUS | (call->held == written ? PyBUF_WRITABLE : 0);
        if (PyObject_GetBuffer(given[call->held], call->in + call->held, flags)) return 0;
    }
    return 1;
}

/* As `hold`, for arrays that begin with packed rows. True if those rows exist. */
static int acquire(Arguments *call, PyObject **given, int count, int written)
{
    const Py_buffer *in = call->in;
    if (!hold(call, given, count, written)) return 0;
    if (in[CODES].ndim != 2 || in[CODES].itemsize != 1 || in[INDEX].itemsize != 8) return 0;
    call->A = (Packed){in[CODES].buf, in[INDEX].buf, in[VALUES].buf, in[INDEX].len / 8,
                       in[CODES].shape[1]};
    for (ptrdiff_t i = 0; i < call->A.rows; i++)
        if (call->A.index[i] < 0 || call->A.index[i] >= in[CODES].shape[0]) return 0;
    return in[LEFT].ndim == 2 && in[LEFT].shape[0] == call->A.rows;
}

static int has_values(const Arguments *call)
{
    const ptrdiff_t item = call->in[VALUES].itemsize;
    return (item == 4 || item == 8) && call->in[VALUES].len == 4 * item * call->A.rows
           && call->in[LEFT].itemsize == item;
}

/* multiply(codes, index, values, Y, X, back, vector_bytes): Y += A X or, if back, X += A' Y.
 * X has four rows for each byte of whole tiles. With vectors of 64 bytes the blocks have 4 or 8
 * columns, and X is aligned and in the order of the lanes. Otherwise their rows have 32 or 64 bytes.
 */
static PyObject *multiply(PyObject *self, PyObject *args)
{
    PyObject *given[ARRAYS];
    Arguments call;
    int back;
    long bytes;
    if (!PyArg_ParseTuple(args, "OOOOOpl", given, given + 1, given + 2, given + 3, given + 4,
                          &back, &bytes))
        return NULL;
    if (!acquire(&call, given, ARRAYS, back ? RIGHT : LEFT) || !has_values(&call))
        return released(&call, 0);
    const Py_buffer *left = call.in + LEFT, *right = call.in + RIGHT;
    const ptrdiff_t strip = left->shape[1] * left->itemsize;
    const int by_lanes = bytes == 64;
    const ptrdiff_t narrow = by_lanes ? 4 * left->itemsize : 32;
    const ptrdiff_t tile = by_lanes ? LANE_TILE : TILE, tiles = (call.A.bytes + tile - 1) / tile;
    if ((strip != narrow && strip != 2 * narrow) || right->len != 4 * tile * tiles * strip
        || bytes > widest() || (by_lanes && (uintptr_t)right->buf % 64))
        return released(&call, 0);
    char *memory = malloc(SCRATCH + 64);
    if (!memory) return PyErr_NoMemory(), released(&call, 0);
    Py_BEGIN_ALLOW_THREADS
    products[bytes / 32][back][left->itemsize == 4][strip != narrow](
        &call.A, left->buf, right->buf, memory + (-(uintptr_t)memory & 63));
    Py_END_ALLOW_THREADS
    free(memory);
    return released(&call, 1);
}

/* count(codes, index, mask, counts, vector_bytes) */
static PyObject *count(PyObject *self, PyObject *args)
{
    PyObject *given[ARRAYS];
    Arguments call;
    long bytes;
    if (!PyArg_ParseTuple(args, "OOOOl", given, given + 1, given + 2, given + 3, &bytes))
        return NULL;
    const Py_buffer *mask = call.in + VALUES, *counts = call.in + LEFT;
    if (!acquire(&call, given, 4, LEFT) || mask->len != call.A.bytes
        || counts->len != 24 * call.A.rows || bytes > widest())
        return released(&call, 0);
    Py_BEGIN_ALLOW_THREADS
    if (bytes >= 32)
        tally_quickly(&call.A, mask->buf, counts->buf);
    else
        tally(&call.A, mask->buf, counts->buf);
    Py_END_ALLOW_THREADS
    return released(&call, 1);
}

/* unpack(codes, index, values, entries) */
static PyObject *unpack(PyObject *self, PyObject *args)
{
    PyObject *given[ARRAYS];
    Arguments call;
    if (!PyArg_ParseTuple(args, "OOOO", given, given + 1, given + 2, given + 3)) return NULL;
    const Py_buffer *out = call.in + LEFT;
    if (!acquire(&call, given, 4, LEFT) || !has_values(&call) || out->shape[1] > 4 * call.A.bytes)
        return released(&call, 0);
    Py_BEGIN_ALLOW_THREADS
    expand(&call.A, out->buf, out->shape[1], out->itemsize == 4);
    Py_END_ALLOW_THREADS
    return released(&call, 1);
}

/* keep_columns(codes, mask, out, vector_bytes). The mask has both bits of each code that stays. */
static PyObject *keep_columns(PyObject *self, PyObject *args)
{
    PyObject *given[3];
    Arguments call;
    long bytes;
    if (!PyArg_ParseTuple(args, "OOOl", given, given + 1, given + 2, &bytes)) return NULL;
    const Py_buffer *codes = call.in, *mask = call.in + 1, *out = call.in + 2;
    if (!hold(&call, given, 3, 2) || codes->ndim != 2 || codes->itemsize != 1
        || mask->len != codes->shape[1])
        return released(&call, 0);
    ptrdiff_t bits = 0;
    for (ptrdiff_t at = 0; at < mask->len; at += 8)
        bits += __builtin_popcountll(word_at(mask->buf, at, mask->len));
    if (out->len != (bits + 7) / 8 * codes->shape[0]) return released(&call, 0);
    Py_BEGIN_ALLOW_THREADS
#ifdef __x86_64__
    if (bytes >= 32 && __builtin_cpu_supports("bmi2"))
        squeeze_quickly(codes, mask->buf, out->buf);
    else
#endif
        squeeze(codes, mask->buf, out->buf, extract_by_runs);
    Py_END_ALLOW_THREADS
    return released(&call, 1);
}

static PyMethodDef methods[] = {{"multiply", multiply, METH_VARARGS, NULL},
                                {"count", count, METH_VARARGS, NULL},
                                {"unpack", unpack, METH_VARARGS, NULL},
                                {"keep_columns", keep_columns, METH_VARARGS, NULL},
                                {NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_packed", NULL, -1, methods};

PyMODINIT_FUNC PyInit__packed(void)
{
    PyObject *made = PyModule_Create(&module);
    if (made && (PyModule_AddIntConstant(made, "VECTOR_BYTES", widest())
                 || PyModule_AddIntConstant(made, "TILE_COLUMNS", 4 * TILE)
                 || PyModule_AddIntConstant(made, "LANE_TILE_COLUMNS", 4 * LANE_TILE)))
        Py_CLEAR(made);
    return made;
}
