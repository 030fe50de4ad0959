/* Factorise the graph of a star stencil on a full box into those of its lines. */
#include "graph.h"

#define NAME_BITS 40 /* a foot is its distance from the root, and below that its number */

/* `near` lists, from `starts` on, the own neighbours of each own point and ghost. `feet` has three
 * for each of these points. `level` is an own point's distance from the root, or -1 until known. */
typedef struct {
  i64 first;
  const i64 *starts, *near;
  i64 *feet;
  int32_t *level;
} Levels;

/* Give their feet to the own points at this `level`, from the `fresh` ones of the level before.
 * List them in `reached`, and return their number. */
EXPORT i64 sbp_next_level(const Levels *s, i64 level, const i64 *fresh, i64 count, i64 *reached) {
  i64 found = 0;
  for (i64 k = 0; k < count; k++) {
    if (k + AHEAD < count) __builtin_prefetch(s->near + s->starts[fresh[k + AHEAD]]);
    const i64 *offer = s->feet + 3 * fresh[k];
    for (i64 e = s->starts[fresh[k]]; e < s->starts[fresh[k] + 1]; e++) {
      const i64 j = s->near[e];
      if (s->level[j] < 0) s->level[j] = (int32_t)level, reached[found++] = j;
      if (s->level[j] != level) continue;
      for (int a = 0; a < 3; a++) s->feet[3 * j + a] = imax(s->feet[3 * j + a], offer[a]);
    }
  }
  for (i64 k = 0; k < found; k++) {
    i64 *feet = s->feet + 3 * reached[k], distance = 0, farthest = 0;
    for (int a = 0; a < 3; a++) {
      distance += feet[a] >> NAME_BITS;
      if (feet[a] > feet[farthest]) farthest = a;
    }
    /* A point that is reached along one axis only is its own foot. */
    if (distance < level) feet[farthest] = (level << NAME_BITS) + s->first + reached[k];
  }
  return found;
}
