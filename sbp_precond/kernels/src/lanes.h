/* Operations across the lanes of a vector. */
#ifndef SBP_LANES_H
#define SBP_LANES_H

#include "common.h"

typedef i64 ivec __attribute__((vector_size(VECTOR_BYTES)));

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (ivec){__VA_ARGS__})
#endif

#define LIST(...) __VA_ARGS__
#define INTERLEAVE(distance, low, high)                      \
  _Pragma("GCC unroll 8") for (int i = 0; i < VLEN; i++) {   \
    if (i & distance) continue;                              \
    vec a = r[i], b = r[i + distance];                       \
    r[i] = SHUFFLE(a, b, LIST low);                          \
    r[i + distance] = SHUFFLE(a, b, LIST high);              \
  }

INLINE void transpose(vec r[VLEN]) {
#if VLEN == 8
  INTERLEAVE(1, (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15))
  INTERLEAVE(2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
  INTERLEAVE(4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))
#elif VLEN == 4
  INTERLEAVE(1, (0, 4, 2, 6), (1, 5, 3, 7))
  INTERLEAVE(2, (0, 1, 4, 5), (2, 3, 6, 7))
#else
  INTERLEAVE(1, (0, 2), (1, 3))
#endif
}

INLINE vec magnitude(vec v) { return (vec)((ivec)v & INT64_MAX); }
INLINE vec where(ivec mask, vec yes, vec no) { return (vec)((mask & (ivec)yes) | (~mask & (ivec)no)); }
INLINE vec larger(vec a, vec b) { return where((ivec)(a > b), a, b); }

INLINE vec lane_numbers(void) {
  static const double numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
  return load(numbers);
}

INLINE double total(vec v) {
  double sum = 0;
  for (int l = 0; l < VLEN; l++) sum += v[l];
  return sum;
}

/* The first `count` lanes from memory. The others repeat the last. */
INLINE vec load_some(const double *p, i64 count) {
  if (count == VLEN) return load(p);
  vec v = splat(p[count - 1]);
  for (int l = 0; l < VLEN - 2; l++)
    if (l < count - 1) v[l] = p[l];
  return v;
}

INLINE void store_some(double *p, vec v, i64 count) {
  if (count == VLEN) store(p, v);
  else
    for (int l = 0; l < VLEN - 1; l++)
      if (l < count) p[l] = v[l];
}

#endif
