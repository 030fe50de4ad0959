/* Line solves for complex Schur modes, which depend on each other and need pivoting. */
#include "band.h"

typedef struct {
  double re, im;
} Number;

INLINE Number product(Number a, Number b) {
  return (Number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

INLINE double size(Number a) { return fabs(a.re) + fabs(a.im); }

/* y -= a x */
INLINE void subtract(Number *restrict y, Number a, const Number *restrict x, i64 n) {
  for (i64 i = 0; i < n; i++) {
    y[i].re -= a.re * x[i].re - a.im * x[i].im;
    y[i].im -= a.re * x[i].im + a.im * x[i].re;
  }
}

/* Gaussian elimination with partial pivoting. Row i of `lu` starts at column i - reach, and has
 * room for the fill. `last` is each row's last column, `deepest` each column's last row. */
static void solve_line(const Band *t, Number shift, double pin, Number *x, Number *lu, Number *y,
                       i64 *last, const i64 *deepest) {
  const i64 n = t->n, reach = t->reach, width = 3 * reach + 1;
#define AT(i, j) lu[(i) * width + (j) - (i) + reach]
  for (i64 i = 0, filled = 0; i < n; i++) {
    for (; filled <= deepest[i]; filled++) {
      const double *entries = t->entries + filled * (2 * reach + 1);
      Number *row = lu + filled * width;
      for (i64 j = 0; j < width; j++) row[j] = (Number){j <= 2 * reach ? entries[j] : 0, 0};
      row[reach].re += shift.re + (filled == t->pin_row ? pin : 0), row[reach].im = shift.im;
      last[filled] = filled + t->upper_start[filled + 1] - t->upper_start[filled];
      y[filled] = x[t->order[filled]];
    }
    i64 best = i;
    for (i64 k = i + 1; k <= deepest[i]; k++)
      if (size(AT(k, i)) > size(AT(best, i))) best = k;
    if (best != i) {
      i64 end = last[best];
      Number kept = y[i];
      y[i] = y[best], y[best] = kept;
      for (i64 j = i; j <= imax(end, last[i]); j++)
        kept = AT(i, j), AT(i, j) = AT(best, j), AT(best, j) = kept;
      last[best] = imax(last[i], best), last[i] = end;
    }
    Number pivot = AT(i, i);
    double norm = 1 / (pivot.re * pivot.re + pivot.im * pivot.im);
    AT(i, i) = pivot = (Number){pivot.re * norm, -pivot.im * norm};
    for (i64 k = i + 1; k <= deepest[i]; k++) {
      Number factor = product(AT(k, i), pivot);
      subtract(&AT(k, i + 1), factor, &AT(i, i + 1), last[i] - i);
      subtract(y + k, factor, y + i, 1);
      last[k] = imax(last[k], last[i]);
    }
  }
  for (i64 i = n - 1; i >= 0; i--) {
    Number sum = y[i];
    for (i64 j = last[i]; j > i; j--) subtract(&sum, AT(i, j), y + j, 1);
    x[t->order[i]] = y[i] = product(sum, AT(i, i));
  }
#undef AT
}

/* Solve (S0 + S1 + T) x = b in place, with x of shape (n0, n1, n), and S0 and S1 upper
 * triangular matrices that act on the first two axes. */
EXPORT i64 sbp_solve_coupled(const Band *t, Number *x, const Number *s0, i64 n0, const Number *s1,
                             i64 n1, i64 pin_line) {
  const i64 n = t->n, width = 3 * t->reach + 1;
  Number *lu = scratch((n * width + n + n) * sizeof(Number));
  if (!lu) return OUT_OF_MEMORY;
  Number *y = lu + n * width;
  i64 *last = (i64 *)(y + n), *deepest = last + n;
  for (i64 i = 0; i < n; i++)
    for (i64 j = i - t->below[i]; j <= i; j++) deepest[j] = i;
  for (i64 i = n0 - 1; i >= 0; i--)
    for (i64 j = n1 - 1; j >= 0; j--) {
      Number *line = x + (i * n1 + j) * n, a = s0[i * n0 + i], b = s1[j * n1 + j];
      for (i64 k = i + 1; k < n0; k++)
        if (size(s0[i * n0 + k]) > 0) subtract(line, s0[i * n0 + k], x + (k * n1 + j) * n, n);
      for (i64 k = j + 1; k < n1; k++)
        if (size(s1[j * n1 + k]) > 0) subtract(line, s1[j * n1 + k], x + (i * n1 + k) * n, n);
      solve_line(t, (Number){a.re + b.re, a.im + b.im}, i * n1 + j == pin_line ? t->pin : 0, line,
                 lu, y, last, deepest);
    }
  free(lu);
  return OK;
}
