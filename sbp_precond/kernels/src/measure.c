/* How well a structure describes the couplings of a matrix, whatever way it was found. */
#include "tiles.h"

#define BUCKETS 16384 /* for the steps, by a hash; a stencil of 125 points has far fewer */
#define BIT 256       /* lengths are whole numbers, so that their sum is alike on any ranks */
#define SEAM_BITS 20  /* dearer than a rare step of a closure, and cheaper than one at random */
#define LOOSE_BITS 24

/* Where an unknown lies. Its block is -1 if it belongs to no grid. */
typedef struct {
  int32_t field, block, at[3];
} Site;

INLINE int across(const Site *a, const Site *b) { return a->block < 0 || a->block != b->block; }

/* The totals: couplings; their lengths; and the steps that are skew, that are skew and go past the
 * next point, and that are `far`. */
enum { ALL, LENGTH, SKEW, LONG_SKEW, FAR, TOTALS };

/* Add up `count` couplings, or only those that stay in a block both here and by `rival` sites.
 * `counts` gets the totals, then BUCKETS for each field's steps, then one for each field. */
EXPORT i64 sbp_measure(const int32_t *sites, const int32_t *rival, const i64 *shapes, i64 far,
                       const i64 *from, const i64 *to, i64 count, i64 *counts) {
  const Site *site = (const Site *)sites, *other = (const Site *)rival;
  int32_t bits[64];
  for (int d = 0; d < 64; d++) bits[d] = (int32_t)(BIT * log2(1 + d));
  for (i64 k = 0; k < count; k++) {
    if (k + 16 < count) __builtin_prefetch(site + to[k + 16]);
    const Site *a = site + from[k], *b = site + to[k];
    if (other && (across(a, b) || across(other + from[k], other + to[k]))) continue;
    uint64_t step = scramble(1 + (uint64_t)a->field);
    i64 length = BIT * (a->block < 0 || b->block < 0 ? LOOSE_BITS : SEAM_BITS);
    if (!across(a, b)) {
      i64 axes = 0, longest = 0;
      length = BIT * (a->field != b->field), step = scramble(step + (uint64_t)b->field);
      for (int i = 0; i < 3; i++) {
        const i64 n = shapes[3 * a->block + i];
        i64 d = b->at[i] - a->at[i];
        if (goes_round(d, n)) d += d < 0 ? n : -n, length += BIT;
        step = scramble(step + (uint64_t)d), d = iabs(d), longest = imax(longest, d);
        length += (d < 64 ? bits[d] : (i64)(BIT * log2(1 + (double)d))) + BIT * (d && axes++);
      }
      counts[SKEW] += axes > 1, counts[LONG_SKEW] += axes > 1 && longest > 1;
      counts[FAR] += longest > far;
    }
    counts[ALL]++, counts[LENGTH] += length;
    counts[TOTALS + (i64)(step % BUCKETS)]++, counts[TOTALS + BUCKETS + a->field]++;
  }
  return OK;
}
