/* Find the axis of each edge of a star stencil's graph, whatever the numbering.
 *
 * That graph is a part of the Cartesian product of the graphs of its lines. There, the edges of a
 * triangle share their axis, and so do the opposite edges of a square (Imrich and Klavzar, Product
 * Graphs, 2000). Both hold in any closure and beside any hole. */
#include "graph.h"

#define AXES 3
typedef uint64_t Edges; /* a bit for each edge of a point, in the order of its row */

/* `along` has the edges on each axis, as far as they are known, for the own points from the number
 * `first` on and for their neighbours. Between the calls, `waiting` marks the own points that are done. */
typedef struct {
  i64 first, axes;
  Edges *along;
  uint8_t *waiting;
} Directions;

INLINE i64 degree(const Graph *g, i64 row) { return g->indptr[row + 1] - g->indptr[row]; }
INLINE Edges known(const Edges *along) { return along[0] | along[1] | along[2]; }
INLINE Edges unknown(const Graph *g, i64 row, const Edges *along) {
  return ~known(along) & (((Edges)1 << degree(g, row)) - 1);
}

#define EACH_EDGE(k, edges) \
  for (Edges k##_left = edges, k; k##_left && (k = __builtin_ctzll(k##_left), 1); k##_left &= k##_left - 1)

INLINE Edges edge_to(const Graph *g, i64 row, i64 name) {
  const i64 *columns = g->columns + g->indptr[row];
  i64 before = 0;
  for (i64 k = 0; k < degree(g, row); k++) before += columns[k] < name;
  return (Edges)1 << before;
}

/* The edges of a row to the neighbours of another. */
static Edges shared(const Graph *g, i64 row, i64 other) {
  const i64 *a = g->columns + g->indptr[row], *b = g->columns + g->indptr[other];
  Edges edges = 0;
  for (i64 i = 0, k = 0, m = degree(g, row), n = degree(g, other); i < m && k < n;) {
    const i64 x = a[i], y = b[k];
    edges |= (Edges)(x == y) << i, i += x <= y, k += y <= x;
  }
  return edges;
}

/* The axis of the edge k of point j, by its squares with the edges on some side; or -1. Where no
 * opposite edge is known, they still bar that side's axis, which at a `pinch` may leave one.
 * In a wide stencil a single square counts for nothing, since a well makes one by chance. */
static int by_squares(const Graph *g, const Directions *d, i64 j, const Edges *along, i64 k, int pinch) {
  const i64 *next = g->row + g->indptr[j];
  unsigned open = (1u << d->axes) - 1;
  for (int side = 0; side < d->axes; side++) {
    int missing = __builtin_popcountll(along[side]) > 2 ? 2 : 1, found = -1;
    EACH_EDGE(e, along[side]) {
      const Edges corners = shared(g, next[e], next[k]) & ~edge_to(g, next[e], d->first + j);
      for (int axis = 0; axis < d->axes; axis++)
        if (corners & d->along[AXES * next[e] + axis]) found = axis;
      if ((missing -= corners != 0) <= 0 && found >= 0) return found;
    }
    if (missing <= 0) open &= ~(1u << side);
  }
  return pinch && __builtin_popcount(open) == 1 ? __builtin_ctz(open) : -1;
}

/* All that the neighbours of point j tell of its edges. */
static void infer(const Graph *g, const Directions *d, i64 j, Edges *along) {
  const i64 *next = g->row + g->indptr[j];
  EACH_EDGE(k, unknown(g, j, along)) {
    const Edges *theirs = d->along + AXES * next[k];
    const Edges back = known(theirs) ? edge_to(g, next[k], d->first + j) : 0;
    for (int axis = 0; axis < AXES; axis++) along[axis] |= (Edges)!!(back & theirs[axis]) << k;
  }
  Edges closed = 0, tried = 0;
  for (int pinch = 0; pinch < 2 && unknown(g, j, along);) {
    const Edges open = known(along) & ~closed, untried = unknown(g, j, along) & ~tried;
    if (open) { /* by triangles */
      const int k = __builtin_ctzll(open), axis = (along[1] >> k & 1) + 2 * (along[2] >> k & 1);
      along[axis] |= shared(g, j, next[k]) & ~known(along), closed |= open & -open;
    } else if (untried) {
      const int axis = by_squares(g, d, j, along, __builtin_ctzll(untried), pinch);
      if (axis >= 0) along[axis] |= untried & -untried;
      tried |= untried & -untried;
    } else {
      pinch++, tried = 0;
    }
  }
}

/* Pass on what is known at `count` fresh points. List the own points that learn from it in
 * `changed`, and return their number. `news` has room for the edges of all own points. */
EXPORT i64 sbp_spread_axes(const Graph *g, const Directions *d, const i64 *fresh, i64 count,
                           i64 *changed, i64 *news) {
  i64 front = 0, found = 0;
  for (const i64 *point = fresh; point < fresh + count; point++)
    for (i64 e = g->indptr[*point]; e < g->indptr[*point + 1]; e++) {
      const i64 j = g->columns[e] - d->first;
      if (j >= 0 && j < g->own && !d->waiting[j]) d->waiting[j] = 1, changed[front++] = j;
    }
  for (i64 k = 0; k < front; k++) {
    const i64 j = changed[k];
    if (k + 1 < front)
      for (i64 e = g->indptr[changed[k + 1]]; e < g->indptr[changed[k + 1] + 1]; e++) {
        __builtin_prefetch(d->along + AXES * g->row[e]);
        __builtin_prefetch(g->columns + g->indptr[g->row[e]]);
      }
    Edges *along = memcpy(news + AXES * found, d->along + AXES * j, AXES * sizeof *along);
    infer(g, d, j, along);
    d->waiting[j] = !unknown(g, j, along); /* and then for good */
    if (known(along) != known(d->along + AXES * j)) changed[found++] = j;
  }
  for (i64 k = 0; k < found; k++) memcpy(d->along + AXES * changed[k], news + AXES * k, AXES * sizeof *news);
  return found;
}

/* The axis of each own edge, or -1. */
EXPORT i64 sbp_edge_axes(const Graph *g, const Directions *d, int8_t *axes) {
  memset(axes, -1, (size_t)g->indptr[g->own]);
  for (i64 j = 0; j < g->own; j++)
    for (int axis = 0; axis < AXES; axis++)
      EACH_EDGE(k, d->along[AXES * j + axis]) axes[g->indptr[j] + k] = (int8_t)axis;
  return OK;
}
