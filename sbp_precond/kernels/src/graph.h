/* The graph of a matrix's points, as the passes that undo a numbering take it.
 *
 * A rank holds the graph's rows for its `own` points, and after them those of their neighbours.
 * Each step reads only what the step before wrote, so the result is that of one rank. */
#ifndef SBP_GRAPH_H
#define SBP_GRAPH_H

#include "tiles.h"

/* Symmetric, with sorted global columns. `row` is the local row of each column of an own row. */
typedef struct {
  i64 own;
  const i64 *indptr, *columns, *row;
  const float *weakness;
} Graph;

/* In a random numbering each neighbour is a cache miss, so ask for it this many turns before. */
#define AHEAD 12

#endif
