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

/* Sum the weighted entries between points of `within` against noise that the mirrored entry has
 * negated. Over all ranks, |sums[0]| / sqrt(sums[1]) estimates the relative asymmetry, and needs
 * no halo. The noise is a hash of the lesser of row and column, and of their distance. */
EXPORT i64 sbp_asymmetry(const Block *b, const i64 *within, const double *weights, double factor,
                         double *sums) {
  const uint32_t per_point = 0x9E3779B1u;
  const hashes lanes = (hashes) __builtin_convertvector(lane_numbers(), signed_hashes) * per_point;
  vec probe = splat(0), square = splat(0);
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    int leaves = 0; /* whether some entry leaves `within` along the line */
    for (i64 k = 0; k < w.length; k++) {
      const Step *s = w.steps + k;
      int counts = 1;
      for (int i = 0; i < 2; i++)
        counts &= (uint64_t)(w.point[i] + s->move[i] - within[i]) < (uint64_t)(within[3 + i] - within[i]);
      leaves |= (w.point[2] + s->move[2] < within[2]) | (w.point[2] + s->move[2] + w.rows > within[5]);
      w.spare[k] = splat(counts * ((s->offset > 0) - (s->offset < 0)));
      w.notes[k] = (uint32_t)imin(s->offset, 0) * per_point + (uint32_t)llabs(s->offset) * 0x85EBCA77u;
    }
    EACH_GROUP(b, w) {
      const hashes rows = lanes + (uint32_t)(w.natural + w.done) * per_point;
      const ivec own = (ivec)(lane_numbers() < (double)w.count);
      const vec weight = where(own, factor * load_some(weights + w.row, w.count), splat(0));
      for (i64 k = 0; k < w.length; k++) {
        hashes h = rows + (uint32_t)w.notes[k];
        h = (h ^ (h >> 15)) * 0xC2B2AE3Du;
        vec term = weight * w.values[k] * w.spare[k] * __builtin_convertvector((signed_hashes)h, vec);
        if (leaves) {
          const i64 to = w.point[2] + w.steps[k].move[2];
          term = where(lanes_within(&w, to, within[2], within[5]), term, splat(0));
        }
        probe += term, square += term * term;
      }
    }
    sums[0] += total(probe), sums[1] += total(square);
    probe = square = splat(0);
  }
  END_WALK(w, OK);
}

INLINE int widens(const Fields *f, const Step *s, int axis, i64 farthest) {
  return (llabs(s->step[axis]) > f->reach[axis]) & (llabs(s->step[axis]) <= farthest);
}

INLINE int wraps(const Fields *f, const Walk *w, const Step *s, int axis) {
  return !f->periodic[axis] & (s->step[axis] == -1) & (w->point[axis] == 0);
}

/* What each row says about the coefficients at its point. */
EXPORT i64 sbp_measure(const Block *b, const i64 *within, i64 farthest, Fields *f) {
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    int unusual = 0; /* whether a step is mixed, or may change the reach or the periodicity */
    for (i64 k = 0; k < w.length; k++) {
      const Step *s = w.steps + k;
      const int axis = s->kind < MIXED ? (int)s->kind : 0;
      w.notes[k] = 2 * s->kind + (s->step[axis] > 0 && s->kind < MIXED);
      unusual |= (s->kind == MIXED) | widens(f, s, axis, farthest) | wraps(f, &w, s, axis);
    }
    EACH_GROUP(b, w) {
      /* For each kind of step, the backward and the forward ones. */
      vec sums[2 * DIAGONAL + 1], sizes[2 * DIAGONAL + 1], sum = splat(0), size = splat(0);
      _Pragma("GCC unroll 9") for (int c = 0; c <= 2 * DIAGONAL; c++) sums[c] = sizes[c] = splat(0);
      for (i64 k = 0; k < w.length; k++) {
        const vec value = w.values[k];
        sum += value, size += magnitude(value);
        sums[w.notes[k]] += value, sizes[w.notes[k]] += magnitude(value);
      }
      for (i64 k = 0; unusual && k < w.length; k++) {
        const Step *s = w.steps + k;
        const ivec above = (ivec)(magnitude(w.values[k]) > 25 * ROUNDING * size);
        const int significant = total(where(above, splat(1), splat(0))) > 0;
        for (int i = 0; i < 3; i++) {
          if (s->kind == MIXED && s->step[i]) sums[2 * i + (s->step[i] > 0)] += w.values[k];
          if (significant && widens(f, s, i, farthest)) f->reach[i] = llabs(s->step[i]);
          if (significant && wraps(f, &w, s, i)) f->periodic[i] = 1;
        }
      }
      /* Magnitudes are robust beside a jump; signed sums also see a stencil that has no entries
       * on the axes, and cancel mixed derivatives. */
      _Pragma("GCC unroll 3") for (int i = 0; i < 3; i++) {
        const vec backward = sums[2 * i], forward = sums[2 * i + 1];
        const vec strength =
            larger(sizes[2 * i] + sizes[2 * i + 1], magnitude(backward) + magnitude(forward));
        if (f->strength[i]) store_some(f->strength[i] + w.row, strength, w.count);
        if (f->drift[i]) store_some(f->drift[i] + w.row, forward - backward, w.count);
      }
      sum = where((ivec)(magnitude(sum) > ROUNDING * size), sum, splat(0));
      store_some(f->row_sum + w.row, sum, w.count);
      store_some(f->diagonal + w.row, sums[2 * DIAGONAL], w.count);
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
    i64 along = 0; /* entries that go to the last axis's band, listed in the notes */
    for (i64 k = 0; k < w.length; k++) {
      const i64 step = w.steps[k].step[2];
      w.spare[k] = splat(0), w.notes[along] = k;
      along += in[0] & in[1] & (step != 0) & (llabs(step) <= t->reach[2]);
    }
    const int crosses = w.point[2] < zone[5] && w.point[2] + w.rows > zone[2] && (in[0] || in[1]);
    if (!crosses && !along) continue;
    EACH_GROUP(b, w) {
      vec weight = load_some(weights + w.row, w.count);
      vec inner = where(lanes_within(&w, w.point[2], zone[2], zone[5]), weight, splat(0));
      for (i64 k = 0; crosses && k < w.length; k++) w.spare[k] += inner * w.values[k];
      for (const i64 *k = w.notes; k < w.notes + along; k++) {
        double *sum = entry(b, &w, t, 2, w.steps[*k].step[2]);
        store_some(sum, load_some(sum, w.count) + weight * w.values[*k], w.count);
      }
    }
    for (i64 k = 0; crosses && k < w.length; k++)
      for (int i = 0; i < 2; i++) {
        const i64 step = w.steps[k].step[i];
        double *sum = step && in[1 - i] ? entry(b, &w, t, i, step) : NULL;
        if (sum) *sum += total(w.spare[k]);
      }
  }
  END_WALK(w, OK);
}
