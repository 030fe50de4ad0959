/* SciPy's CSR arrays, with 32- or 64-bit indices. */
#ifndef SBP_CSR_H
#define SBP_CSR_H

#include "common.h"

typedef struct {
  i64 rows, columns, stored, wide;
  const void *indptr, *indices;
  const double *data;
} Csr;

INLINE i64 index_at(const void *array, i64 k, int wide) {
  return wide ? ((const i64 *)array)[k] : ((const int32_t *)array)[k];
}

/* Compile `body(..., wide)` once for each index width. */
#define FOR_INDEX_WIDTH(a, body, ...) ((a)->wide ? body(__VA_ARGS__, 1) : body(__VA_ARGS__, 0))

#endif
