/* The two products of packed rows for AVX-512, with a column of A in each lane of a vector.
 *
 * A tile is 64 bytes of a row. Each lane holds a word of it, and each of STEPS shifts brings the
 * next code of every word to its lowest bits, where a permutation looks its number up. The right
 * block is stored in that order: by tile, step, column of the block, and lane.
 *
 * A·X multiplies those numbers by X. A'·Y takes two rows at a time, whose codes in a column make
 * four bits, and looks up which of the 16 possible sums to add. The tables never leave the
 * registers, and the time is proportional to the WIDTH of the block.
 */
#ifndef LANES /* include this file again for each type and each width */

#include <immintrin.h>

#define LANE_TARGET __attribute__((target("avx512f,avx512bw,fma")))
#define FORWARD_ROWS 24  /* that share a tile of X while it is in the first cache */
#define FORWARD_TILES 4  /* that a few rows take before their sums go back to memory */
#define PAIRS 32         /* of rows, which share a tile of the result */
/* Hides a vector's origin, so that the compiler neither loads it again nor folds it away. */
#define IN_REGISTER(vector) __asm__("" : "+v"(vector))
#define FOR(i, n) UNROLL for (int i = 0; i < (n); i++)

/* A tile of row i, with zeros past its end. Past the last row, that row is repeated.
 * The same tile of the row that is `ahead` starts on its way to the second cache. */
LANE_TARGET static inline __m512i tile_of(const Packed *A, ptrdiff_t i, ptrdiff_t at, int ahead)
{
    const uint8_t *row = A->codes + A->index[MIN(i, A->rows - 1)] * A->bytes;
    const ptrdiff_t left = A->bytes - at;
    __builtin_prefetch(A->codes + A->index[MIN(i + ahead, A->rows - 1)] * A->bytes + at, 0, 2);
    return _mm512_maskz_loadu_epi8(left < LANE_TILE ? (1ULL << left) - 1 : ~0ULL, row + at);
}

#define REAL float
#define LANES 16
#define Numbers __m512
#define SHIFT _mm512_srli_epi32
#define TOTAL _mm512_reduce_add_ps
#define REPEAT_FOUR(four) _mm512_broadcast_f32x4(_mm_loadu_ps(four))
#define ONE_OF_FOUR(codes, table) _mm512_permutevar_ps(table, codes)
#define ONE_OF_SIXTEEN(codes, table) _mm512_permutexvar_ps(codes, (table)[0])
#define WIDTH 4
#include "_packed_lanes.h"
#define WIDTH 8
#include "_packed_lanes.h"
#undef REAL
#undef LANES
#undef Numbers
#undef SHIFT
#undef TOTAL
#undef REPEAT_FOUR
#undef ONE_OF_FOUR
#undef ONE_OF_SIXTEEN

#define REAL double
#define LANES 8
#define Numbers __m512d
#define SHIFT _mm512_srli_epi64
#define TOTAL _mm512_reduce_add_pd
#define REPEAT_FOUR(four) _mm512_broadcast_f64x4(_mm256_loadu_pd(four))
#define ONE_OF_FOUR(codes, table) _mm512_permutexvar_pd(codes, table)
#define ONE_OF_SIXTEEN(codes, table) _mm512_permutex2var_pd((table)[0], codes, (table)[1])
#define WIDTH 4
#include "_packed_lanes.h"
#define WIDTH 8
#include "_packed_lanes.h"

#else

#define STEPS (4 * LANE_TILE / LANES)
#define TOGETHER (WIDTH == 4 ? 4 : 3) /* rows whose sums fit the 32 registers */
#define AT_ONCE (16 / WIDTH)          /* steps, likewise */
#define TABLE_VECTORS (16 / LANES)
/* Bytes of each row in a run of columns, whose part of the right block fits half of CACHE. */
#define RUN ((ptrdiff_t)(CACHE / 2 / (4 * WIDTH * sizeof(REAL))))
#define LANE_NAME(name) EXPAND(name, REAL, lanes, WIDTH)

/* Adds the products of a few rows' bytes from `at` to `stop`, lane by lane, to their `sums`. */
LANE_TARGET static inline void LANE_NAME(add_products)(const Packed *A, ptrdiff_t first,
                                                       ptrdiff_t at, ptrdiff_t stop,
                                                       const Numbers *X, Numbers (*sums)[WIDTH])
{
    Numbers held[TOGETHER][WIDTH], values[TOGETHER];
    FOR(i, TOGETHER) {
        values[i] = REPEAT_FOUR((const REAL *)A->values + 4 * MIN(first + i, A->rows - 1));
        FOR(c, WIDTH) held[i][c] = sums[i][c];
    }
    for (X += at / LANE_TILE * STEPS * WIDTH; at < stop; at += LANE_TILE) {
        __m512i codes[TOGETHER];
        FOR(i, TOGETHER) codes[i] = tile_of(A, first + i, at, FORWARD_ROWS);
        _Pragma("GCC unroll 1") for (int step = 0; step < STEPS; step++, X += WIDTH) {
            Numbers entries[TOGETHER];
            FOR(i, TOGETHER) {
                entries[i] = ONE_OF_FOUR(codes[i], values[i]);
                codes[i] = SHIFT(codes[i], 2);
            }
            FOR(c, WIDTH) {
                Numbers x = X[c];
                IN_REGISTER(x);
                FOR(i, TOGETHER) held[i][c] += entries[i] * x;
            }
        }
    }
    FOR(i, TOGETHER) FOR(c, WIDTH) sums[i][c] = held[i][c];
}

LANE_TARGET static void LANE_NAME(forward)(const Packed *A, void *left, void *right, void *scratch)
{
    Numbers (*sums)[WIDTH] = scratch;
    _Static_assert(FORWARD_ROWS * sizeof *sums <= SCRATCH, "the sums fit");
    REAL (*Y)[WIDTH] = left;
    const ptrdiff_t stride = FORWARD_TILES * LANE_TILE;
    for (ptrdiff_t start = 0; start < A->bytes; start += RUN)
        for (ptrdiff_t first = 0; first < A->rows; first += FORWARD_ROWS) {
            const ptrdiff_t rows = MIN(FORWARD_ROWS, A->rows - first);
            const ptrdiff_t stop = MIN(start + RUN, A->bytes);
            memset(sums, 0, FORWARD_ROWS * sizeof *sums);
            for (ptrdiff_t at = start; at < stop; at += stride)
                for (ptrdiff_t i = 0; i < rows; i += TOGETHER)
                    LANE_NAME(add_products)(A, first + i, at, MIN(at + stride, stop), right,
                                            sums + i);
            for (ptrdiff_t i = 0; i < rows; i++) FOR(c, WIDTH) Y[first + i][c] += TOTAL(sums[i][c]);
        }
}

/* For rows i and i + 1, and each column of Y: the sum of their products, by their two codes. */
LANE_TARGET static inline void LANE_NAME(tabulate)(const Packed *A, ptrdiff_t i,
                                                   const REAL (*Y)[WIDTH],
                                                   Numbers (*tables)[TABLE_VECTORS])
{
    const REAL *values = (const REAL *)A->values + 4 * i;
    const int is_pair = i + 1 < A->rows;
    const Numbers first = REPEAT_FOUR(values);
    FOR(part, TABLE_VECTORS) {
        Numbers second = {0};
        if (is_pair) FOR(lane, LANES) second[lane] = values[4 + (part * LANES + lane) / 4];
        FOR(c, WIDTH) tables[c][part] = first * Y[i][c] + second * (is_pair ? Y[i + 1][c] : 0);
    }
}

/* Adds to a tile of Z what some pairs of rows give. `codes` has each pair's even and odd steps. */
LANE_TARGET static inline void LANE_NAME(add_sums)(ptrdiff_t pairs, const __m512i (*codes)[2],
                                                   Numbers (*tables)[WIDTH][TABLE_VECTORS],
                                                   Numbers *Z)
{
    /* Half the additions are multiply-adds by one, for which AMD's cores have other units. */
    Numbers one = (Numbers){0} + 1;
    IN_REGISTER(one);
    FOR(group, STEPS / AT_ONCE) {
        Numbers held[AT_ONCE][WIDTH] = {0};
        _Pragma("GCC unroll 1") for (ptrdiff_t pair = 0; pair < pairs; pair++) {
            __m512i kinds[AT_ONCE];
            FOR(s, AT_ONCE) kinds[s] = SHIFT(codes[pair][s % 2], (group * AT_ONCE + s) / 2 * 4);
            FOR(c, WIDTH) {
                Numbers table[TABLE_VECTORS];
                FOR(part, TABLE_VECTORS) {
                    table[part] = tables[pair][c][part];
                    IN_REGISTER(table[part]);
                }
                FOR(s, AT_ONCE) {
                    const Numbers sum = ONE_OF_SIXTEEN(kinds[s], table);
                    if (s % 2)
                        held[s][c] += sum * one;
                    else
                        held[s][c] += sum;
                }
            }
        }
        FOR(s, AT_ONCE) FOR(c, WIDTH) *Z++ += held[s][c];
    }
}

LANE_TARGET static void LANE_NAME(back)(const Packed *A, void *left, void *right, void *scratch)
{
    Numbers (*tables)[WIDTH][TABLE_VECTORS] = scratch;
    _Static_assert(PAIRS * sizeof *tables <= SCRATCH, "the tables fit");
    const __m512i low = _mm512_set1_epi8(0x33);
    __m512i codes[PAIRS][2];
    for (ptrdiff_t start = 0; start < A->bytes; start += RUN)
        for (ptrdiff_t first = 0; first < A->rows; first += 2 * PAIRS) {
            const ptrdiff_t pairs = MIN(PAIRS, (A->rows - first + 1) / 2);
            for (ptrdiff_t pair = 0; pair < pairs; pair++)
                LANE_NAME(tabulate)(A, first + 2 * pair, left, tables[pair]);
            for (ptrdiff_t at = start; at < MIN(start + RUN, A->bytes); at += LANE_TILE) {
                for (ptrdiff_t pair = 0; pair < pairs; pair++) {
                    const __m512i a = tile_of(A, first + 2 * pair, at, 2 * PAIRS);
                    const __m512i b = tile_of(A, first + 2 * pair + 1, at, 2 * PAIRS);
                    codes[pair][0] = (a & low) | (_mm512_slli_epi32(b, 2) & ~low);
                    codes[pair][1] = (_mm512_srli_epi32(a, 2) & low) | (b & ~low);
                }
                LANE_NAME(add_sums)(pairs, codes, tables,
                                    (Numbers *)right + at / LANE_TILE * STEPS * WIDTH);
            }
        }
}

#undef WIDTH
#endif
