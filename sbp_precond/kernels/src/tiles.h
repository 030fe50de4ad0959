/* The terms in which a matrix's pattern is compared with a grid. Grids have three axes here. */
#ifndef SBP_TILES_H
#define SBP_TILES_H

#include "common.h"

/* Each point in [start, stop) is coupled to the point `offset` further on in the numbering. */
typedef struct {
  i64 offset, start, stop;
} Diagonal;

/* Consecutive points that fill a box in C order, and where that box lies in its block. */
typedef struct {
  i64 start, shape[3], block, origin[3];
} Tile;

/* `count` couplings between two tiles. With both origins alike, they would all be this `move`. */
typedef struct {
  i64 from, to, move[3], count, offset;
} Link;

INLINE i64 iabs(i64 a) { return a < 0 ? -a : a; }
INLINE int goes_round(i64 move, i64 n) { return iabs(move) > 2 && 2 * iabs(move) > n; }
INLINE i64 tile_size(const Tile *t) { return t->shape[0] * t->shape[1] * t->shape[2]; }
INLINE uint64_t scramble(uint64_t h) { return h *= 0x9E3779B97F4A7C15u, h ^ h >> 29; }

INLINE i64 power_of_two(i64 least) {
  i64 size = 16;
  while (size < least) size *= 2;
  return size;
}

#endif
