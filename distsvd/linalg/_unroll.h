/* UNROLL goes before a loop whose length is a small constant once its function has been inlined.
 *
 * The kernels keep their sums in registers only if such loops disappear. Clang takes GCC's pragma
 * for an exact count, and applies it before it knows the length, so it needs a pragma of its own.
 */
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#endif
