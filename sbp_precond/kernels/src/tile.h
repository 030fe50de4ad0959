/* Tiles: LANES grid lines side by side in cache, so that any work along a line vectorises across
 * the lines. An array is seen as (outer, length, inner), and has outer * inner lines. */
#ifndef SBP_TILE_H
#define SBP_TILE_H

#include "common.h"

#define LANES 16
#define NV (LANES / VLEN)
#define EACH_VECTOR(v) _Pragma("GCC unroll 8") for (int v = 0; v < NV; v++)

/* One point of every line in a tile. */
typedef struct {
  vec v[NV];
} Slice;

typedef struct {
  i64 start[LANES]; /* first point of each line; a last, partial tile repeats its last line */
  i64 stride;
  int full, adjacent;
} Tile;

INLINE Tile tile_at(i64 first, i64 outer, i64 length, i64 inner) {
  Tile t = {.stride = inner, .full = first + LANES <= outer * inner};
  for (int l = 0; l < LANES; l++) {
    i64 line = imin(first + l, outer * inner - 1);
    t.start[l] = line / inner * length * inner + line % inner;
  }
  t.adjacent = t.full && t.start[LANES - 1] == t.start[0] + LANES - 1;
  return t;
}

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef i64 lane_numbers __attribute__((vector_size(VECTOR_BYTES)));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (lane_numbers){__VA_ARGS__})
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

INLINE vec scaled(vec value, const double *scale, i64 at) {
  if (scale) value *= load(scale + at);
  return value;
}

/* Points [from, to) of the lines, times `scale` unless that is NULL, into slices[0 ...]. */
static inline void tile_load(Slice *slices, const Tile *t, const double *x, const double *scale,
                             i64 from, i64 to) {
  i64 i = from;
  if (t->adjacent) {
    for (; i < to; i++) {
      i64 at = t->start[0] + i * t->stride;
      /* Rows this far apart defeat the hardware prefetcher; fetch the next tile's share. */
      __builtin_prefetch(x + at + LANES + 7, 0, 2);
      __builtin_prefetch(x + at + LANES + 15, 0, 2);
      EACH_VECTOR(v) slices[i - from].v[v] = scaled(load(x + at + v * VLEN), scale, at + v * VLEN);
    }
  } else if (t->stride == 1) {
    i64 whole = from + (to - from) / VLEN * VLEN;
    for (int v = 0; v < NV; v++)
      for (i = from; i < whole; i += VLEN) {
        vec r[VLEN];
        _Pragma("GCC unroll 8") for (int l = 0; l < VLEN; l++) {
          i64 at = t->start[v * VLEN + l] + i;
          r[l] = scaled(load(x + at), scale, at);
        }
        transpose(r);
        _Pragma("GCC unroll 8") for (int l = 0; l < VLEN; l++) slices[i - from + l].v[v] = r[l];
      }
  }
  for (; i < to; i++)
    for (int l = 0; l < LANES; l++) {
      i64 at = t->start[l] + i * t->stride;
      ((double *)(slices + i - from))[l] = scale ? x[at] * scale[at] : x[at];
    }
}

/* The reverse of tile_load. */
static inline void tile_store(const Slice *slices, const Tile *t, double *x, const double *scale,
                              i64 from, i64 to) {
  i64 i = from;
  if (t->adjacent) {
    for (; i < to; i++) {
      i64 at = t->start[0] + i * t->stride;
      EACH_VECTOR(v) store(x + at + v * VLEN, scaled(slices[i - from].v[v], scale, at + v * VLEN));
    }
  } else if (t->stride == 1) {
    i64 whole = from + (to - from) / VLEN * VLEN;
    for (int v = 0; v < NV; v++)
      for (i = from; i < whole; i += VLEN) {
        vec r[VLEN];
        _Pragma("GCC unroll 8") for (int l = 0; l < VLEN; l++) r[l] = slices[i - from + l].v[v];
        transpose(r);
        _Pragma("GCC unroll 8") for (int l = 0; l < VLEN; l++) {
          i64 at = t->start[v * VLEN + l] + i;
          store(x + at, scaled(r[l], scale, at));
        }
      }
  }
  for (; i < to; i++)
    for (int l = 0; l < LANES; l++) {
      i64 at = t->start[l] + i * t->stride;
      double value = ((const double *)(slices + i - from))[l];
      x[at] = scale ? value * scale[at] : value;
    }
}

#endif
