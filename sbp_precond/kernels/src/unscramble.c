/* Coordinates for the points of a grid from its unit steps alone, whatever their numbering. */
#include "graph.h"

#define WAYS 6  /* down and up each axis; way ^ 1 is the opposite one */
#define SLOTS 8 /* neighbours of a point; a closure or a seam may give it more than it has ways */
enum { UNSEEN, IN_FRONT, PLACED };

/* `next` holds SLOTS local neighbours, padded with -1, for the own points and their neighbours.
 * `at` and `state` also cover the neighbours of those. The `front` is the own points that are
 * not placed but have a neighbour that is. None is placed farther along a way than its `fence`. */
typedef struct {
  i64 own, near, axes, front_size;
  const int32_t *next, *fence;
  int32_t *at, *front;
  uint8_t *state;
} Growth;

/* The way from one placed point to another, or -1 if that is no unit step. */
INLINE int way_between(const Growth *g, i64 from, i64 to) {
  int way = -1, length = 0;
  for (int i = 0; i < 3; i++) {
    const int step = g->at[3 * to + i] - g->at[3 * from + i];
    if (step) way = 2 * i + (step > 0), length += abs(step);
  }
  return length == 1 ? way : -1;
}

INLINE int are_neighbours(const Growth *g, i64 a, i64 b) {
  int found = 0;
  for (int k = 0; k < SLOTS; k++) found |= g->next[SLOTS * a + k] == b;
  return found;
}

#define EACH_NEXT(g, point, to) \
  for (i64 to##_k = 0, to; to##_k < SLOTS && (to = g->next[SLOTS * point + to##_k]) >= 0; to##_k++)

/* The ways, a bit each, in which j may lie from its placed neighbour a. A way that another point
 * takes is barred; and a square j a i b has a right angle at a, and a-j parallel to i-b. */
static int open_ways(const Growth *g, i64 a, i64 j, int *straight) {
  int open = (1 << WAYS) - (1 << (WAYS - 2 * g->axes));
  EACH_NEXT(g, a, i) {
    const int way = g->state[i] == PLACED ? way_between(g, a, i) : -1;
    if (way < 0) continue;
    open &= ~(1 << way), *straight |= 1 << (way ^ 1);
    EACH_NEXT(g, j, b) {
      if (b == a || !are_neighbours(g, b, i)) continue;
      const int parallel = g->state[b] == PLACED ? way_between(g, i, b) : -1;
      open &= parallel < 0 ? ~(1 << (way ^ 1)) : 1 << parallel;
    }
  }
  return open;
}

/* Where the neighbours of j leave it one way, or at a `guess` where they leave it any. */
static int find_place(const Growth *g, i64 j, i64 guess, int32_t *at) {
  EACH_NEXT(g, j, a) {
    if (g->state[a] != PLACED) continue;
    int straight = 0, open = open_ways(g, a, j, &straight);
    if (guess) { /* a's open neighbours take the ways in turn, straight on first */
      EACH_NEXT(g, a, i) {
        const int first = open & straight ? open & straight : open, way = first & -first;
        if (i == j) {
          open = way;
          break;
        }
        if (g->state[i] != PLACED && way != open) open ^= way;
      }
    }
    if (!open || open & (open - 1)) continue;
    const int way = __builtin_ctz((unsigned)open);
    memcpy(at, g->at + 3 * a, 3 * sizeof *at);
    at[way / 2] += way % 2 ? 1 : -1;
    return (way % 2 ? at[way / 2] : -at[way / 2]) <= g->fence[way];
  }
  return 0;
}

/* Take in `count` newly placed points, whose coordinates are set. Then place what they settle,
 * list those points in `placed`, and return their number. */
EXPORT i64 sbp_grow(Growth *g, const int32_t *fresh, i64 count, i64 guess, int32_t *placed) {
  for (i64 k = 0; k < count; k++) g->state[fresh[k]] = PLACED;
  for (const int32_t *point = fresh; point < fresh + count; point++)
    if (*point < g->near) EACH_NEXT(g, (i64)*point, j)
      if (j < g->own && g->state[j] == UNSEEN) g->state[j] = IN_FRONT, g->front[g->front_size++] = (int32_t)j;
  i64 found = 0, left = 0;
  for (i64 k = 0; k < g->front_size; k++) {
    const i64 j = g->front[k];
    if (k + 2 * AHEAD < g->front_size) {
      __builtin_prefetch(g->next + SLOTS * (i64)g->front[k + 2 * AHEAD]);
      __builtin_prefetch(g->at + 3 * (i64)g->front[k + 2 * AHEAD]);
      EACH_NEXT(g, (i64)g->front[k + AHEAD], b) __builtin_prefetch(g->next + SLOTS * b);
    }
    if (g->state[j] == PLACED) continue;
    if (find_place(g, j, guess, g->at + 3 * j)) placed[found++] = (int32_t)j;
    else g->front[left++] = (int32_t)j;
  }
  g->front_size = left;
  return found;
}

/* Write both ends of the edges, from placed own points to placed ones, that are no unit steps.
 * Return their number. `ends` has room for all edges. */
EXPORT i64 sbp_long_edges(const Growth *g, int32_t *ends) {
  i64 count = 0;
  for (i64 i = 0; i < g->own; i++) {
    if (i + AHEAD < g->own) EACH_NEXT(g, (i + AHEAD), j) __builtin_prefetch(g->at + 3 * j);
    if (g->state[i] == PLACED) EACH_NEXT(g, i, j) {
      if (g->state[j] != PLACED || way_between(g, i, j) >= 0) continue;
      for (int k = 0; k < 3; k++)
        ends[6 * count + k] = g->at[3 * i + k], ends[6 * count + 3 + k] = g->at[3 * j + k];
      count++;
    }
  }
  return count;
}
