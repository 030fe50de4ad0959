/* Solves with the factors from LAPACK's dgbtrf, packed so that each row has its own width:
 * the wide rows of a boundary closure then cost nothing in the interior. */
#include "common.h"

typedef struct {
  uint16_t swap, lower, upper; /* distance to the pivot row; entries of L's column and U's row */
} Step;

/* L has `rows` columns. U keeps its first `pivots` rows, each as 1 / pivot and then the other
 * entries over the pivot. */
typedef struct {
  Step *steps;
  double *lower, *upper;
  i64 rows, pivots, lower_size, upper_size;
} Factors;

/* Measure the steps and the sizes if F has no arrays for the entries yet, and else copy those. */
EXPORT i64 sbp_band_pack(const double *band, const int32_t *pivot_rows, i64 columns, i64 kl, i64 ku,
                         Factors *F) {
  i64 depth = 2 * kl + ku + 1, l = 0, u = 0;
  for (i64 i = 0; i < F->rows; i++) {
    const double *diagonal = band + i * depth + kl + ku;
    Step *step = F->steps + i;
    if (!F->upper) {
      i64 down = imin(kl, F->rows - 1 - i);
      i64 across = i < F->pivots ? imin(kl + ku, columns - 1 - i) : 0;
      while (down && diagonal[down] == 0) down--;
      while (across && diagonal[across * (depth - 1)] == 0) across--;
      i64 swap = imin(pivot_rows[i], F->rows - 1) - i;
      *step = (Step){(uint16_t)swap, (uint16_t)down, (uint16_t)across};
    } else {
      for (i64 k = 0; k < step->lower; k++) F->lower[l + k] = diagonal[k + 1];
      if (i < F->pivots) F->upper[u] = 1 / *diagonal;
      for (i64 k = 1; k <= step->upper; k++) F->upper[u + k] = diagonal[k * (depth - 1)] / *diagonal;
    }
    l += step->lower, u += i < F->pivots ? step->upper + 1 : 0;
  }
  F->lower_size = l, F->upper_size = u;
  return OK;
}

/* Vectors pay only on wide bands: on narrow ones they straddle the stores of the last row. */
#define WIDE 16

INLINE void subtract(double *x, const double *a, i64 count, double factor) {
  i64 k = 0;
  if (count >= WIDE)
    for (; k + VLEN <= count; k += VLEN) store(x + k, load(x + k) - load(a + k) * factor);
  for (; k < count; k++) ((volatile double *)x)[k] -= a[k] * factor;
}

/* value - a . x, with the newest entry, x[0], last. */
INLINE double minus_dot(double value, const double *a, const double *x, i64 count) {
  if (count >= WIDE) {
    vec sum = splat(0);
    for (; count > VLEN; count -= VLEN) sum += load(a + count - VLEN) * load(x + count - VLEN);
    for (int lane = 0; lane < VLEN; lane++) value -= sum[lane];
  }
  while (count--) value -= a[count] * ((const volatile double *)x)[count];
  return value;
}

/* x = L^-1 P x, or its transpose. */
EXPORT i64 sbp_band_lower(const Factors *F, i64 transpose, double *x) {
  if (!transpose) {
    const double *a = F->lower;
    for (i64 i = 0; i < F->rows; i++) {
      Step step = F->steps[i];
      double value = x[i + step.swap];
      if (step.swap) x[i + step.swap] = x[i], x[i] = value;
      subtract(x + i + 1, a, step.lower, value);
      a += step.lower;
    }
    return OK;
  }
  const double *a = F->lower + F->lower_size;
  for (i64 i = F->rows - 1; i >= 0; i--) {
    Step step = F->steps[i];
    a -= step.lower;
    double value = minus_dot(x[i], a, x + i + 1, step.lower);
    x[i] = x[i + step.swap], x[i + step.swap] = value;
  }
  return OK;
}

/* Back-substitute, given the unknowns after the pivots; or the transpose of that. */
EXPORT i64 sbp_band_upper(const Factors *F, i64 transpose, double *x) {
  if (transpose) {
    const double *a = F->upper;
    for (i64 i = 0; i < F->pivots; i++) {
      double value = x[i];
      subtract(x + i + 1, a + 1, F->steps[i].upper, value);
      x[i] = value * a[0];
      a += F->steps[i].upper + 1;
    }
    return OK;
  }
  const double *a = F->upper + F->upper_size;
  for (i64 i = F->pivots - 1; i >= 0; i--) {
    a -= F->steps[i].upper + 1;
    x[i] = minus_dot(x[i] * a[0], a + 1, x + i + 1, F->steps[i].upper);
  }
  return OK;
}
