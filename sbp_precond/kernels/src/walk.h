/* Walk the rows of a box of the grid, and see each entry as a step from its row's point.
 * Grids have three axes here; a 2-D grid starts with an axis of one point. */
#ifndef SBP_WALK_H
#define SBP_WALK_H

#include "csr.h"

typedef struct {
  Csr a;
  i64 longest; /* entries in the longest row */
  i64 grid[3];
  i64 low[3], high[3]; /* the box whose rows are stored in C order ... */
  i64 first;           /* ... from this row on */
} Block;

enum { MIXED = 3, DIAGONAL = 4 };

typedef struct {
  i64 offset;  /* column minus row */
  i64 step[3]; /* the shorter way round, as if each axis were periodic */
  i64 kind;    /* the one axis that it moves along, or MIXED, or DIAGONAL */
} Step;

typedef struct {
  i64 point[3], row, natural, length;
  const double *values;
  Step *steps;
  int fresh;       /* whether the steps differ from those of the row before */
  i64 valid_until; /* last point of this line from which the same offsets are the same steps */
} Walk;

static inline void decode(const Block *b, Walk *w, i64 begin) {
  const i64 *n = b->grid;
  w->valid_until = n[2] - 1;
  for (i64 k = 0; k < w->length; k++) {
    Step *s = w->steps + k;
    i64 column = index_at(b->a.indices, begin + k, (int)b->a.wide), line = column / n[2];
    i64 to[3] = {line / n[1], line % n[1], column % n[2]};
    s->offset = column - w->natural;
    s->kind = DIAGONAL;
    for (int i = 0; i < 3; i++) {
      i64 step = to[i] - w->point[i];
      s->step[i] = 2 * step > n[i] ? step - n[i] : 2 * step < -n[i] ? step + n[i] : step;
      if (step) s->kind = s->kind == DIAGONAL ? i : MIXED;
    }
    w->valid_until = imin(w->valid_until, w->point[2] + n[2] - 1 - to[2]);
  }
}

/* Load the row at w->point. Along a line most rows repeat the steps of the one before. */
INLINE void visit(const Block *b, Walk *w, int wide) {
  const i64 *p = w->point;
  w->row = b->first + p[2] - b->low[2] + (b->high[2] - b->low[2]) *
           (p[1] - b->low[1] + (b->high[1] - b->low[1]) * (p[0] - b->low[0]));
  w->natural = p[2] + b->grid[2] * (p[1] + b->grid[1] * p[0]);
  i64 begin = index_at(b->a.indptr, w->row, wide);
  i64 length = index_at(b->a.indptr, w->row + 1, wide) - begin;
  i64 differs = length != w->length || p[2] > w->valid_until;
  if (!differs)
    for (i64 k = 0; k < length; k++)
      differs |= (index_at(b->a.indices, begin + k, wide) - w->natural) ^ w->steps[k].offset;
  w->length = length, w->values = b->a.data + begin, w->fresh = differs != 0;
  if (differs) decode(b, w, begin);
}

/* Loop over the block's points inside `within`, which is three starts and three stops. */
#define EACH_POINT(b, w, within)                                                  \
  ALONG(b, w, within, 0) ALONG(b, w, within, 1)                                   \
  for (w.valid_until = -1, w.point[2] = imax(b->low[2], within[2]);               \
       w.point[2] < imin(b->high[2], within[5]); w.point[2]++)
#define ALONG(b, w, within, i) \
  for (w.point[i] = imax(b->low[i], within[i]); w.point[i] < imin(b->high[i], within[3 + i]); w.point[i]++)

/* The body of a kernel that runs `body(block, steps, ..., wide)`. */
#define RUN_WALK(b, body, ...)                                          \
  Step *steps = scratch(b->longest * sizeof(Step));                     \
  if (!steps) return OUT_OF_MEMORY;                                     \
  i64 status = FOR_INDEX_WIDTH(&b->a, body, b, steps, __VA_ARGS__);     \
  free(steps);                                                          \
  return status

#endif
