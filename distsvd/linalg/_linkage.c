/* Greedy pruning of variants that are correlated with their neighbours. linkage.py is the only
 * caller, and describes the arrays.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

enum { PLANES, MOMENTS, REACH, ORDER, KEPT, ARRAYS };

typedef struct {
    double missing, mean, squares; /* calls; their mean; their squared deviations from it */
} Moments;

typedef struct {
    const uint64_t *planes;
    const Moments *moments;
    const int64_t *reach, *order;
    uint8_t *kept;
    ptrdiff_t words, candidates;
    int64_t samples;
    double limit;
} Problem;

/* Over the samples that are called in both variants, whose calls x and y count 1, 0 and -1. */
typedef struct {
    int64_t n, x, y, xx, yy, xy;
} Sums;

INLINE int64_t ones(uint64_t word) { return __builtin_popcountll(word); }

INLINE int64_t dot(const uint64_t *x, const uint64_t *y, ptrdiff_t words)
{
    const uint64_t *x_minus = x + words, *y_minus = y + words;
    int64_t sum = 0;
    for (ptrdiff_t w = 0; w < words; w++) {
        sum += ones((x[w] & y[w]) | (x_minus[w] & y_minus[w]));
        sum -= ones((x[w] & y_minus[w]) | (x_minus[w] & y[w]));
    }
    return sum;
}

INLINE Sums shared_sums(const uint64_t *x, const uint64_t *y, ptrdiff_t words)
{
    const uint64_t *x_minus = x + words, *x_called = x + 2 * words;
    const uint64_t *y_minus = y + words, *y_called = y + 2 * words;
    int64_t n = 0, x_up = 0, x_down = 0, y_up = 0, y_down = 0;
    for (ptrdiff_t w = 0; w < words; w++) {
        n += ones(x_called[w] & y_called[w]);
        x_up += ones(x[w] & y_called[w]);
        x_down += ones(x_minus[w] & y_called[w]);
        y_up += ones(y[w] & x_called[w]);
        y_down += ones(y_minus[w] & x_called[w]);
    }
    return (Sums){n, x_up - x_down, y_up - y_down, x_up + x_down, y_up + y_down, dot(x, y, words)};
}

INLINE int are_correlated(const Problem *p, ptrdiff_t i, ptrdiff_t j)
{
    const uint64_t *x = p->planes + 3 * p->words * i, *y = p->planes + 3 * p->words * j;
    const Moments a = p->moments[i], b = p->moments[j];
    const double most = p->limit * a.squares * b.squares;
    if (!a.missing && !b.missing) { /* then the two definitions are one */
        const double covariance = dot(x, y, p->words) - p->samples * a.mean * b.mean;
        return covariance * covariance > most;
    }
    const Sums s = shared_sums(x, y, p->words);
    const double imputed = s.xy - b.mean * s.x - a.mean * s.y + s.n * a.mean * b.mean;
    const double pairwise = s.n * s.xy - s.x * s.y;
    const double x_spread = s.n * s.xx - s.x * s.x, y_spread = s.n * s.yy - s.y * s.y;
    return imputed * imputed > most || pairwise * pairwise > p->limit * x_spread * y_spread;
}

/* The nearest come first, since they are the likeliest to end the search. */
INLINE int has_correlated_neighbour(const Problem *p, ptrdiff_t i)
{
    const ptrdiff_t first = p->reach[2 * i], last = p->reach[2 * i + 1];
    for (ptrdiff_t left = i - 1, right = i + 1; left >= first || right <= last; left--, right++) {
        if (left >= first && p->kept[left] && are_correlated(p, i, left)) return 1;
        if (right <= last && p->kept[right] && are_correlated(p, i, right)) return 1;
    }
    return 0;
}

INLINE void admit_each(const Problem *p)
{
    for (ptrdiff_t at = 0; at < p->candidates; at++)
        p->kept[p->order[at]] = !has_correlated_neighbour(p, p->order[at]);
}

#ifdef __x86_64__
__attribute__((target("popcnt"))) static void admit_by_words(const Problem *p) { admit_each(p); }

__attribute__((target("popcnt,avx512f,avx512vpopcntdq")))
static void admit_by_vectors(const Problem *p) { admit_each(p); }
#endif

/* With the best instructions that the processor has, up to vectors of so many bytes. */
static void admit_within(const Problem *p, long bytes)
{
#ifdef __x86_64__
    if (bytes >= 64 && __builtin_cpu_supports("avx512vpopcntdq"))
        admit_by_vectors(p);
    else if (bytes >= 32 && __builtin_cpu_supports("popcnt"))
        admit_by_words(p);
    else
#endif
        admit_each(p);
}

/* Whether the arrays are of one length, and every index lies within it. */
static int fits(const Py_buffer *in, const Problem *p)
{
    const ptrdiff_t variants = in[KEPT].len;
    if (in[PLANES].len != 24 * p->words * variants || in[REACH].len != 16 * variants
        || in[MOMENTS].len != (ptrdiff_t)sizeof(Moments) * variants)
        return 0;
    for (ptrdiff_t at = 0; at < p->candidates; at++) {
        const int64_t i = p->order[at];
        if (i < 0 || i >= variants || p->reach[2 * i] < 0 || p->reach[2 * i + 1] >= variants)
            return 0;
    }
    return 1;
}

/* admit(planes, moments, reach, order, kept, samples, limit, vector_bytes) */
static PyObject *admit(PyObject *self, PyObject *args)
{
    Py_buffer in[ARRAYS];
    long long samples;
    double limit;
    long bytes;
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*Ldl", in + PLANES, in + MOMENTS, in + REACH, in + ORDER,
                          in + KEPT, &samples, &limit, &bytes))
        return NULL;
    const Problem p = {
        .planes = in[PLANES].buf,
        .moments = in[MOMENTS].buf,
        .reach = in[REACH].buf,
        .order = in[ORDER].buf,
        .kept = in[KEPT].buf,
        .words = in[KEPT].len ? in[PLANES].len / (24 * in[KEPT].len) : 0,
        .candidates = in[ORDER].len / 8,
        .samples = samples,
        .limit = limit,
    };
    const int is_sound = fits(in, &p);
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        admit_within(&p, bytes);
        Py_END_ALLOW_THREADS
    }
    for (int array = 0; array < ARRAYS; array++) PyBuffer_Release(in + array);
    return is_sound ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "the arrays do not fit");
}

static PyMethodDef methods[] = {{"admit", admit, METH_VARARGS, NULL}, {NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_linkage", NULL, -1, methods};

PyMODINIT_FUNC PyInit__linkage(void) { return PyModule_Create(&module); }
