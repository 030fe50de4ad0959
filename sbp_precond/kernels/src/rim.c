/* Add to boxes the layers whose unit steps a closure or a seam has spoilt. */
#include "graph.h"

#define DEEPEST 12 /* layers that a closure spans, at order 10 */
#define ASKEW 8    /* is added to a step's length for each axis but the first that it moves along */

/* A point is its box, or -1, and three coordinates. A box is its lowest and highest ones. */
typedef struct {
  int32_t box, at[3];
} Spot;
typedef struct {
  int32_t low[3], high[3];
} Box;

/* The lengths of j's couplings into a box if it lay at this spot, the strong ones counting most. */
static float strain(const Graph *g, const Spot *spots, i64 j, const Spot *spot) {
  float sum = 0, strength = 0;
  for (i64 e = g->indptr[j]; e < g->indptr[j + 1]; e++) {
    const Spot *other = spots + g->row[e];
    if (other->box != spot->box) continue;
    int length = -ASKEW;
    for (int i = 0; i < 3; i++)
      if (other->at[i] != spot->at[i]) length += ASKEW + abs(other->at[i] - spot->at[i]);
    sum += (float)length / g->weakness[e], strength += 1 / g->weakness[e];
  }
  return sum / strength;
}

/* For each of `count` own points that lie in no box: the spot just outside a face that suits it
 * best, if that face is one of `axis`, and else the box -1. Its `claim` is how strongly it is
 * coupled to that box. It is `sure` unless a face of another axis suits it as well. */
EXPORT i64 sbp_apply_for_layer(const Graph *g, const int32_t *table, const int32_t *boxes, i64 axes,
                               i64 axis, const i64 *points, i64 count, int32_t *wanted, float *claim,
                               uint8_t *sure) {
  const Spot *spots = (const Spot *)table;
  for (i64 k = 0; k < count; k++) {
    const i64 j = points[k];
    Spot best = {-1, {0}};
    float least = INFINITY, elsewhere = INFINITY;
    for (i64 e = g->indptr[j]; e < g->indptr[j + 1]; e++) {
      const Spot *from = spots + g->row[e];
      for (i64 way = 6 - 2 * axes; way < 6 && from->box >= 0; way++) {
        const Box *box = (const Box *)boxes + from->box;
        const i64 i = way / 2;
        Spot spot = *from;
        spot.at[i] = way % 2 ? box->high[i] + 1 : box->low[i] - 1;
        if (abs(spot.at[i] - from->at[i]) > DEEPEST) continue;
        const float value = strain(g, spots, j, &spot);
        if (i != axis) elsewhere = fminf(elsewhere, value);
        else if (value < least) least = value, best = spot;
      }
    }
    if (elsewhere < least) best.box = -1;
    ((Spot *)wanted)[k] = best, sure[k] = least < elsewhere, claim[k] = 0;
    for (i64 e = g->indptr[j]; e < g->indptr[j + 1]; e++)
      if (spots[g->row[e]].box == best.box) claim[k] += 1 / g->weakness[e];
  }
  return OK;
}
