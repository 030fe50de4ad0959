/* The vector updates of CG, fused so that each array is read once. */
#include "lanes.h"

#define EACH_PART(n, i, count) for (i64 i = 0, count; (count = imin(VLEN, n - i)) > 0; i += VLEN)

INLINE vec own_lanes(vec v, i64 count) {
  if (count < VLEN) v = where((ivec)(lane_numbers() < (double)count), v, splat(0));
  return v;
}

/* *result = sum of weights * a * b; weights may be NULL. */
EXPORT i64 sbp_dot(i64 n, const double *a, const double *b, const double *weights, double *result) {
  vec sum = splat(0);
  EACH_PART(n, i, count) {
    vec term = load_some(a + i, count);
    if (weights) term *= load_some(weights + i, count);
    sum += own_lanes(term * load_some(b + i, count), count);
  }
  *result = total(sum);
  return OK;
}

/* r -= alpha q, and *square = r . r */
EXPORT i64 sbp_reduce(i64 n, double alpha, const double *q, double *r, double *square) {
  vec sum = splat(0);
  EACH_PART(n, i, count) {
    vec rest = load_some(r + i, count) - alpha * load_some(q + i, count);
    store_some(r + i, rest, count);
    sum += own_lanes(rest * rest, count);
  }
  *square = total(sum);
  return OK;
}

/* x += alpha p, and then p = z + beta p */
EXPORT i64 sbp_advance(i64 n, double alpha, double beta, const double *z, double *p, double *x) {
  for (i64 i = 0; i < n; i++) {
    double direction = p[i];
    x[i] += alpha * direction;
    p[i] = z[i] + beta * direction;
  }
  return OK;
}
