/* Passes over a matrix that need no grid: validation, and products with a vector. */
#include <float.h>

#include "csr.h"

enum { SOUND, MALFORMED, NOT_FINITE, ZERO_ROW };

/* An entry this small against the rest of its row is taken as stored round-off. */
#define NEGLIGIBLE 1e-14

INLINE i64 survey(const Csr *a, uint8_t *lone, i64 *report, int wide) {
  i64 unsorted = 0, longest = 0;
  for (i64 i = 0; i < a->rows; i++) {
    i64 begin = index_at(a->indptr, i, wide), end = index_at(a->indptr, i + 1, wide);
    report[0] = i;
    if (begin < 0 || end < begin || end > a->stored) return MALFORMED;
    double total = 0, largest = 0;
    i64 previous = -1, outside = 0;
    for (i64 k = begin; k < end; k++) {
      i64 column = index_at(a->indices, k, wide);
      double size = fabs(a->data[k]);
      outside |= (uint64_t)column >= (uint64_t)a->columns;
      unsorted |= column <= previous;
      previous = column;
      total += size;
      largest = size > largest ? size : largest;
    }
    if (outside) return MALFORMED;
    if (!(total <= DBL_MAX)) return NOT_FINITE;
    if (total == 0) return ZERO_ROW;
    lone[i] = total - largest <= NEGLIGIBLE * largest;
    longest = imax(longest, end - begin);
  }
  report[1] = unsorted, report[2] = longest;
  return SOUND;
}

/* Returns what is wrong with row report[0], or else flags the rows that have one significant
 * entry, and reports whether any row is unsorted and how long the longest is. */
EXPORT i64 sbp_survey(const Csr *a, uint8_t *lone, i64 *report) {
  return FOR_INDEX_WIDTH(a, survey, a, lone, report);
}

INLINE i64 magnitudes(const Csr *a, const double *x, double *y, int wide) {
  for (i64 i = 0; i < a->rows; i++) {
    double sum = 0;
    for (i64 k = index_at(a->indptr, i, wide); k < index_at(a->indptr, i + 1, wide); k++)
      sum += fabs(a->data[k] * x[index_at(a->indices, k, wide)]);
    y[i] = sum;
  }
  return OK;
}

/* y = |A| |x| */
EXPORT i64 sbp_magnitudes(const Csr *a, const double *x, double *y) {
  return FOR_INDEX_WIDTH(a, magnitudes, a, x, y);
}
