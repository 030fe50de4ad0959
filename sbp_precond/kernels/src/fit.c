/* The passes over the rows that find the nearest separable operator. */
#include "walk.h"

/* A row sum this small against the row's entries is rounding, and counts as zero. */
#define ROUNDING 4e-15

/* One banded matrix per axis, stored by diagonals: 2 reach + 1 of them, n entries each. */
typedef struct {
  i64 reach[3];
  double *entries[3];
} Bands;

/* The entry for a step from the first point of the walk's group, or NULL outside the band. */
INLINE double *entry(const Block *b, const Walk *w, const Bands *t, i64 axis, i64 step) {
  if (llabs(step) > t->reach[axis]) return NULL;
  i64 point = w->point[axis] + (axis == 2 ? w->done : 0);
  return t->entries[axis] + (step + t->reach[axis]) * b->grid[axis] + point;
}

/* A function of one axis, on the points of the group. */
INLINE vec on_group(const Walk *w, i64 axis, const double *first) {
  if (axis == 2) return load_some(first, w->count);
  return splat(*first);
}

/* Is each row a multiple, `scale`, of the same row of the Kronecker sum of `t`? Returns 1 at the
 * first relative mismatch above `limit`. `sizes` sum the off-diagonal magnitudes of t's rows. */
EXPORT i64 sbp_match(const Block *b, const i64 *within, const Bands *t, const Bands *sizes,
                     double limit, double *scale, double *worst) {
  BEGIN_WALK(b, w);
  vec mismatch = splat(*worst);
  EACH_STRETCH(b, w, within) {
    EACH_GROUP(b, w) {
      vec diagonal = splat(0), expected = splat(0), found = splat(0), aligned = splat(0);
      for (int i = 0; i < 3; i++) {
        diagonal += on_group(&w, i, entry(b, &w, t, i, 0));
        expected += on_group(&w, i, entry(b, &w, sizes, i, 0));
      }
      for (i64 k = 0; k < w.length; k++) {
        const i64 kind = w.steps[k].kind;
        const double *first = kind < MIXED ? entry(b, &w, t, kind, w.steps[k].step[kind]) : NULL;
        vec model = splat(0);
        if (first) model = on_group(&w, kind, first);
        if (kind == DIAGONAL) model = diagonal;
        w.spare[k] = model;
        found += magnitude(model);
        aligned += (vec)((ivec)w.values[k] ^ ((ivec)model & INT64_MIN));
      }
      vec factor = aligned / found, error = splat(0);
      for (i64 k = 0; k < w.length; k++) error += magnitude(w.values[k] - factor * w.spare[k]);
      error += magnitude(factor) * (expected + magnitude(diagonal) - found); /* absent entries */
      error /= magnitude(aligned);
      mismatch = larger(where((ivec)(error <= limit), error, splat(INFINITY)), mismatch);
      store_some(scale + w.row, factor, w.count);
    }
    if (total(mismatch) == INFINITY) END_WALK(w, 1);
  }
  for (int l = 0; l < VLEN; l++) *worst = fmax(*worst, mismatch[l]);
  END_WALK(w, 0);
}

typedef struct {
  double *strength[3]; /* the size of the couplings along each axis */
  double *drift[3];    /* forward minus backward couplings; these may be NULL */
  double *row_sum, *diagonal;
  i64 reach[3], periodic[3];
} Fields;

typedef uint32_t hashes __attribute__((vector_size(VECTOR_BYTES / 2)));
typedef int32_t signed_hashes __attribute__((vector_size(VECTOR_BYTES / 2)));

/* For each lane's entry, a number that looks random, and that the mirrored entry has negated. */
INLINE vec antisymmetric_noise(const Walk *w, i64 offset) {
  const uint32_t lesser = (uint32_t)(w->natural + w->done + imin(offset, 0));
  hashes h = (hashes) __builtin_convertvector(lane_numbers(), signed_hashes) * 0x9E3779B1u;
  h += lesser * 0x9E3779B1u + (uint32_t)llabs(offset) * 0x85EBCA77u;
  h = (h ^ (h >> 15)) * 0xC2B2AE3Du;
  return __builtin_convertvector((signed_hashes)h, vec) * (double)((offset > 0) - (offset < 0));
}

/* Sum the weighted entries between points of `within` against antisymmetric noise. Over all
 * ranks, |sums[0]| / sqrt(sums[1]) estimates the relative asymmetry, and needs no halo. */
EXPORT i64 sbp_asymmetry(const Block *b, const i64 *within, const double *weights, double factor,
                         double *sums) {
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    vec probe = splat(0), square = splat(0);
    EACH_GROUP(b, w) {
      vec weight = factor * load_some(weights + w.row, w.count);
      for (i64 k = 0; k < w.length; k++) {
        const i64 *to = w.steps[k].to;
        if (to[0] < within[0] || to[0] >= within[3] || to[1] < within[1] || to[1] >= within[4])
          continue;
        vec term = weight * w.values[k] * antisymmetric_noise(&w, w.steps[k].offset);
        term = where(lanes_within(&w, to[2], within[2], within[5]), term, splat(0));
        probe += term, square += term * term;
      }
    }
    sums[0] += total(probe), sums[1] += total(square);
  }
  END_WALK(w, OK);
}

/* Take a step into the reach and the periodicity. Returns whether they change, or would. */
INLINE int note_step(Fields *f, const Walk *w, const Step *s, i64 farthest, int significant) {
  int changes = 0;
  for (int i = 0; i < 3; i++) {
    const i64 far = llabs(s->step[i]) <= farthest ? imax(llabs(s->step[i]), f->reach[i]) : f->reach[i];
    const i64 wraps = f->periodic[i] || (s->step[i] == -1 && w->point[i] == 0);
    changes |= far != f->reach[i] || wraps != f->periodic[i];
    if (significant) f->reach[i] = far, f->periodic[i] = wraps;
  }
  return changes;
}

/* What each row says about the coefficients at its point. */
EXPORT i64 sbp_measure(const Block *b, const i64 *within, i64 farthest, Fields *f) {
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    int unseen = 0;
    for (i64 k = 0; k < w.length; k++) unseen |= note_step(f, &w, w.steps + k, farthest, 0);
    EACH_GROUP(b, w) {
      vec sides[3][2], aligned[3], sum = splat(0), size = splat(0), diagonal = splat(0);
      for (int i = 0; i < 3; i++) sides[i][0] = sides[i][1] = aligned[i] = splat(0);
      for (i64 k = 0; k < w.length; k++) {
        const Step *s = w.steps + k;
        vec value = w.values[k];
        sum += value, size += magnitude(value);
        if (s->kind == DIAGONAL) diagonal = value;
        _Pragma("GCC unroll 3") for (int i = 0; i < 3; i++) {
          if (s->step[i] > 0) sides[i][1] += value;
          if (s->step[i] < 0) sides[i][0] += value;
          if (s->kind == i) aligned[i] += magnitude(value);
        }
      }
      for (i64 k = 0; unseen && k < w.length; k++) { /* Stored round-off is no coupling. */
        const ivec significant = (ivec)(magnitude(w.values[k]) > 25 * ROUNDING * size);
        note_step(f, &w, w.steps + k, farthest, total(where(significant, splat(1), splat(0))) > 0);
      }
      /* Magnitudes are robust beside a jump; signed sums also see a stencil that has no entries
       * on the axes, and cancel mixed derivatives. */
      _Pragma("GCC unroll 3") for (int i = 0; i < 3; i++) {
        vec strength = larger(aligned[i], magnitude(sides[i][0]) + magnitude(sides[i][1]));
        if (f->strength[i]) store_some(f->strength[i] + w.row, strength, w.count);
        if (f->drift[i]) store_some(f->drift[i] + w.row, sides[i][1] - sides[i][0], w.count);
      }
      sum = where((ivec)(magnitude(sum) > ROUNDING * size), sum, splat(0));
      store_some(f->row_sum + w.row, sum, w.count);
      store_some(f->diagonal + w.row, diagonal, w.count);
    }
  }
  END_WALK(w, OK);
}

/* Each row's couplings to the two nearest points on one axis. */
EXPORT i64 sbp_neighbours(const Block *b, const i64 *within, i64 axis, double *before,
                          double *after) {
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    for (i64 k = 0; k < w.length; k++)
      if (w.steps[k].kind == axis && llabs(w.steps[k].step[axis]) == 1)
        for (i64 l = 0; l < w.rows; l++)
          (w.steps[k].step[axis] > 0 ? after : before)[w.first + l] =
              b->a.data[w.begin + l * w.length + k];
  }
  END_WALK(w, OK);
}

/* Add up, for each axis, the weighted off-diagonal entries of the lines that cross `zone`.
 * A mixed entry counts on each axis that it moves along, so mixed derivatives cancel. */
EXPORT i64 sbp_sum_lines(const Block *b, const i64 *within, const i64 *zone, const double *weights,
                         const Bands *t) {
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    int in[2];
    for (int i = 0; i < 2; i++) in[i] = w.point[i] >= zone[i] && w.point[i] < zone[3 + i];
    for (i64 k = 0; k < w.length; k++) w.spare[k] = splat(0);
    EACH_GROUP(b, w) {
      vec weight = load_some(weights + w.row, w.count);
      vec inner = where(lanes_within(&w, w.point[2], zone[2], zone[5]), weight, splat(0));
      for (i64 k = 0; k < w.length; k++) {
        const i64 step = w.steps[k].step[2];
        double *sum = step && in[0] && in[1] ? entry(b, &w, t, 2, step) : NULL;
        if (sum) store_some(sum, load_some(sum, w.count) + weight * w.values[k], w.count);
        w.spare[k] += inner * w.values[k];
      }
    }
    for (i64 k = 0; k < w.length && w.point[2] < zone[5] && w.point[2] + w.rows > zone[2]; k++)
      for (int i = 0; i < 2; i++) {
        const i64 step = w.steps[k].step[i];
        double *sum = step && in[1 - i] ? entry(b, &w, t, i, step) : NULL;
        if (sum) *sum += total(w.spare[k]);
      }
  }
  END_WALK(w, OK);
}
