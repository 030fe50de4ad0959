/* Thin the graph of a stencil to its unit steps. */
#include "graph.h"
#include "threads.h"

INLINE void prefetch_rows(const Graph *g, i64 e) {
  if (e + 2 * AHEAD >= g->indptr[g->own]) return;
  __builtin_prefetch(g->indptr + g->row[e + 2 * AHEAD]);
  const i64 *ends = g->indptr + g->row[e + AHEAD];
  __builtin_prefetch(g->columns + ends[0]), __builtin_prefetch(g->columns + ends[1]);
  if (g->weakness) __builtin_prefetch(g->weakness + ends[0]);
}

typedef struct {
  const Graph *g;
  float *distance;
  uint8_t *keep;
} Job;

static i64 distance_piece(const void *job, const Piece *piece) {
  const Graph *g = ((const Job *)job)->g;
  for (i64 i = piece->from; i < piece->to; i++)
    for (i64 e = g->indptr[i]; e < g->indptr[i + 1]; e++) {
      const i64 j = g->row[e];
      const i64 both = g->indptr[i + 1] - g->indptr[i] + g->indptr[j + 1] - g->indptr[j] + 2;
      i64 shared = 2;
      prefetch_rows(g, e);
      for (i64 a = g->indptr[i]; a < g->indptr[i + 1]; a++) /* all pairs, since that vectorises */
        for (i64 b = g->indptr[j]; b < g->indptr[j + 1]; b++) shared += g->columns[a] == g->columns[b];
      ((const Job *)job)->distance[e] = 1 - (float)shared / (float)(both - shared);
    }
  return OK;
}

/* For each own edge, the Jaccard distance of its ends' neighbourhoods, the ends included. In a box
 * stencil it is less along an axis than askew. */
EXPORT i64 sbp_distances(const Graph *g, float *distance) {
  return in_parallel(distance_piece, &(Job){g, distance, NULL}, g->own, 500, 0);
}

static i64 skeleton_piece(const void *job, const Piece *piece) {
  const Graph *g = ((const Job *)job)->g;
  for (i64 i = piece->from; i < piece->to; i++)
    for (i64 e = g->indptr[i]; e < g->indptr[i + 1]; e++) {
      int detour = 0;
      prefetch_rows(g, e);
      for (i64 a = g->indptr[i]; a < g->indptr[i + 1] && !detour; a++)
        if (g->weakness[a] < g->weakness[e])
          for (i64 b = g->indptr[g->row[e]]; b < g->indptr[g->row[e] + 1]; b++)
            detour |= (g->columns[a] == g->columns[b]) & (g->weakness[b] < g->weakness[e]);
      ((const Job *)job)->keep[e] = !detour;
    }
  return OK;
}

/* Keep the edges that no two stronger ones go round: Toussaint's relative neighbourhood graph.
 * Of a stencil, that leaves the unit steps. */
EXPORT i64 sbp_skeleton(const Graph *g, uint8_t *keep) {
  return in_parallel(skeleton_piece, &(Job){g, NULL, keep}, g->own, 500, 0);
}
