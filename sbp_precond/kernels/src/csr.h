/* SciPy's CSR arrays, seen as runs: consecutive rows whose columns all move on by one.
 * A stencil makes long runs, and work on a run vectorises across its rows. */
#ifndef SBP_CSR_H
#define SBP_CSR_H

#include "lanes.h"

typedef struct {
  i64 rows, columns, stored, wide;
  const void *indptr, *indices;
  const double *data;
  uint8_t *run; /* rows left in the run from each row on, up to LONGEST_RUN; set by the survey */
} Csr;

#define LONGEST_RUN 248

INLINE i64 index_at(const void *array, i64 k, int wide) {
  return wide ? ((const i64 *)array)[k] : ((const int32_t *)array)[k];
}

/* Compile `body(..., wide)` once for each index width. */
#define FOR_INDEX_WIDTH(a, body, ...) ((a)->wide ? body(__VA_ARGS__, 1) : body(__VA_ARGS__, 0))

/* Entries [at, at + VLEN) of `count` rows that lie `length` apart, one row per lane. Lanes past
 * `count` repeat the last row. Entries past the end of a row are arbitrary. */
INLINE void load_entries(vec r[VLEN], const Csr *a, i64 at, i64 length, i64 count) {
  const int safe = at + (count - 1) * length + VLEN <= a->stored;
  _Pragma("GCC unroll 8") for (int l = 0; l < VLEN; l++) {
    i64 from = at + imin(l, count - 1) * length;
    r[l] = safe ? load(a->data + from) : load_some(a->data + from, imin(VLEN, a->stored - from));
  }
  transpose(r);
}

/* Ask early for the entries that follow these, since a run is read in a jumping order. */
INLINE void prefetch_entries(const Csr *a, i64 at, i64 count) {
  for (i64 k = 0; k < count; k += 8)
    __builtin_prefetch((const void *)((uintptr_t)a->data + 8 * (uintptr_t)(at + k + 512)));
}

/* The same for the indices of the short runs that may follow a long one, which skips its own. */
INLINE void prefetch_indices(const Csr *a, i64 at) {
  for (uintptr_t k = 0; k < 12; k++)
    __builtin_prefetch((const void *)((uintptr_t)a->indices + ((uintptr_t)at << (2 + a->wide)) + 64 * k));
}

#endif
