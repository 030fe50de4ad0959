/* The passes over the rows that find the nearest separable operator. */
#include "walk.h"

/* A row sum this small against the row's entries is rounding, and counts as zero. */
#define ROUNDING 4e-15

/* One banded matrix per axis: n rows of 2 reach + 1 entries, centred on the diagonal. */
typedef struct {
  i64 reach[3];
  double *entries[3];
} Bands;

INLINE double *band_row(const Bands *t, int axis, i64 point) {
  return t->entries[axis] + point * (2 * t->reach[axis] + 1) + t->reach[axis];
}

INLINE i64 match(const Block *b, Step *steps, const i64 *within, const Bands *t,
                 const double *const *sizes, double limit, double *scale, double *worst, int wide) {
  Walk w = {.steps = steps};
  double mismatch = *worst;
  EACH_POINT(b, w, within) {
    visit(b, &w, wide);
    const double *row[3];
    double diagonal = 0, expected = 0, found = 0, aligned = 0, error = 0, model[256];
    for (int i = 0; i < 3; i++) {
      row[i] = band_row(t, i, w.point[i]);
      diagonal += row[i][0], expected += sizes[i][w.point[i]];
    }
    expected += fabs(diagonal);
    if (w.length > 256) return 1;
    for (i64 k = 0; k < w.length; k++) {
      const i64 kind = steps[k].kind;
      double entry = kind == DIAGONAL ? diagonal : 0;
      if (kind < MIXED && llabs(steps[k].step[kind]) <= t->reach[kind])
        entry = row[kind][steps[k].step[kind]];
      model[k] = entry;
      found += fabs(entry);
      aligned += copysign(1.0, entry) * w.values[k];
    }
    double factor = aligned / found;
    for (i64 k = 0; k < w.length; k++) error += fabs(w.values[k] - factor * model[k]);
    error = error / fabs(aligned) + (expected - found) / found;
    if (!(error <= limit)) return 1;
    mismatch = error > mismatch ? error : mismatch;
    scale[w.row] = factor;
  }
  *worst = mismatch;
  return 0;
}

/* Is each row a multiple, `scale`, of the same row of the Kronecker sum of `t`? Returns 1 at the
 * first relative mismatch above `limit`. `sizes` sums the off-diagonal magnitudes of t's rows. */
EXPORT i64 sbp_match(const Block *b, const i64 *within, const Bands *t, const double *size0,
                     const double *size1, const double *size2, double limit, double *scale,
                     double *worst) {
  const double *sizes[3] = {size0, size1, size2};
  RUN_WALK(b, match, within, t, sizes, limit, scale, worst);
}

typedef struct {
  double *strength[3]; /* |sum of the forward couplings| + |sum of the backward ones| */
  double *drift[3];    /* forward minus backward couplings; these and `diagonal` may be NULL */
  double *row_sum, *diagonal;
  i64 reach[3];
} Fields;

INLINE i64 measure(const Block *b, Step *steps, const i64 *within, const double *weights,
                   i64 farthest, Fields *f, int wide) {
  Walk w = {.steps = steps};
  EACH_POINT(b, w, within) {
    visit(b, &w, wide);
    double sides[3][2] = {{0}}, aligned[3] = {0}, sum = 0, size = 0, diagonal = 0;
    for (i64 k = 0; k < w.length; k++) {
      const Step *s = steps + k;
      double value = w.values[k];
      sum += value, size += fabs(value);
      if (s->kind == DIAGONAL) diagonal = value;
      else if (s->kind != MIXED)
        sides[s->kind][s->step[s->kind] > 0] += value, aligned[s->kind] += fabs(value);
      else
        for (int i = 0; i < 3; i++)
          if (s->step[i]) sides[i][s->step[i] > 0] += value;
    }
    for (i64 k = 0; w.fresh && k < w.length; k++)
      for (int i = 0; i < 3; i++)
        if (llabs(steps[k].step[i]) <= farthest)
          f->reach[i] = imax(f->reach[i], llabs(steps[k].step[i]));
    double weight = weights ? weights[w.row] : 1;
    for (int i = 0; i < 3; i++) {
      if (f->strength[i])
        f->strength[i][w.row] = fabs(weight) * fmax(aligned[i], fabs(sides[i][0]) + fabs(sides[i][1]));
      if (f->drift[i]) f->drift[i][w.row] = weight * (sides[i][1] - sides[i][0]);
    }
    f->row_sum[w.row] = fabs(sum) > ROUNDING * size ? weight * sum : 0;
    f->diagonal[w.row] = weight * diagonal;
  }
  return OK;
}

/* What each row, times its weight, says about the coefficients at its point. */
EXPORT i64 sbp_measure(const Block *b, const i64 *within, const double *weights, i64 farthest,
                       Fields *f) {
  RUN_WALK(b, measure, within, weights, farthest, f);
}

/* A number in [-1, 1) that looks random, and changes sign when i and j swap. */
INLINE double antisymmetric_noise(i64 i, i64 j) {
  uint64_t h = (uint64_t)imin(i, j) * 0x9E3779B97F4A7C15u + (uint64_t)imax(i, j);
  h = (h ^ (h >> 29)) * 0xBF58476D1CE4E5B9u;
  return (double)((i64)(h ^ (h << 17)) >> 11) * (i < j ? 0x1p-52 : i > j ? -0x1p-52 : 0);
}

INLINE i64 asymmetry(const Block *b, Step *steps, const i64 *within, const double *weights,
                     double factor, double *sums, int wide) {
  Walk w = {.steps = steps};
  double probe = 0, square = 0;
  EACH_POINT(b, w, within) {
    visit(b, &w, wide);
    double row = 0, squares = 0, weight = factor * weights[w.row];
    for (i64 k = 0; k < w.length; k++) {
      int inside = 1;
      for (int i = 0; i < 3; i++) {
        i64 to = w.point[i] + steps[k].step[i];
        to += to < 0 ? b->grid[i] : to >= b->grid[i] ? -b->grid[i] : 0;
        inside &= to >= within[i] && to < within[3 + i];
      }
      double term = weight * w.values[k] * antisymmetric_noise(w.natural, w.natural + steps[k].offset);
      if (inside) row += term, squares += term * term;
    }
    probe += row, square += squares;
  }
  sums[0] += probe, sums[1] += square;
  return OK;
}

/* Sum the weighted entries between points of `within` against antisymmetric noise. Over all
 * ranks, |sums[0]| / sqrt(sums[1]) estimates the relative asymmetry, and needs no halo. */
EXPORT i64 sbp_asymmetry(const Block *b, const i64 *within, const double *weights, double factor,
                         double *sums) {
  RUN_WALK(b, asymmetry, within, weights, factor, sums);
}

INLINE i64 neighbours(const Block *b, Step *steps, const i64 *within, i64 axis, double *before,
                      double *after, int wide) {
  Walk w = {.steps = steps};
  EACH_POINT(b, w, within) {
    visit(b, &w, wide);
    for (i64 k = 0; k < w.length; k++)
      if (steps[k].kind == axis && llabs(steps[k].step[axis]) == 1)
        (steps[k].step[axis] > 0 ? after : before)[w.row] = w.values[k];
  }
  return OK;
}

/* Each row's couplings to the two nearest points on one axis. */
EXPORT i64 sbp_neighbours(const Block *b, const i64 *within, i64 axis, double *before,
                          double *after) {
  RUN_WALK(b, neighbours, within, axis, before, after);
}

INLINE i64 sum_lines(const Block *b, Step *steps, const i64 *within, const i64 *zone,
                     const double *weights, const Bands *t, int wide) {
  Walk w = {.steps = steps};
  EACH_POINT(b, w, within) {
    visit(b, &w, wide);
    int in[3];
    double *row[3], weight[3];
    for (int i = 0; i < 3; i++) in[i] = w.point[i] >= zone[i] && w.point[i] < zone[3 + i];
    for (int i = 0; i < 3; i++) {
      row[i] = band_row(t, i, w.point[i]);
      weight[i] = in[(i + 1) % 3] && in[(i + 2) % 3] ? weights[w.row] : 0;
    }
    for (i64 k = 0; k < w.length; k++) {
      const Step *s = steps + k;
      if (s->kind == DIAGONAL) continue;
      for (i64 i = s->kind % MIXED; i <= imin(s->kind, 2); i++)
        if (s->step[i] && llabs(s->step[i]) <= t->reach[i])
          row[i][s->step[i]] += weight[i] * w.values[k];
    }
  }
  return OK;
}

/* Add up, for each axis, the weighted off-diagonal entries of the lines that cross `zone`.
 * A mixed entry counts on each axis that it moves along, so mixed derivatives cancel. */
EXPORT i64 sbp_sum_lines(const Block *b, const i64 *within, const i64 *zone, const double *weights,
                         const Bands *t) {
  RUN_WALK(b, sum_lines, within, zone, weights, t);
}
