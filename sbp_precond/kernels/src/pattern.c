/* Passes that compress the pattern of a matrix, and that hold it against a grid. */
#include <stddef.h>

#include "tiles.h"
#include "walk.h"

/* An entry is round-off if it is this small beside the other couplings of its row, or beside the
 * whole row. A penalty on the diagonal hides no coupling, nor does an anisotropy of 1e9. */
#define BESIDE_COUPLINGS 1e-10
#define BESIDE_ROW 1e-14

INLINE double round_off(const double *size, i64 length, i64 diagonal) {
  double off = 0;
  for (i64 k = 0; k < length; k++) off += k == diagonal ? 0 : fabs(size[k]);
  const double a = BESIDE_COUPLINGS * off;
  const double b = BESIDE_ROW * (off + (diagonal < 0 ? 0 : fabs(size[diagonal])));
  return a > b ? a : b;
}

/* Couplings by the kind of their step. A step is far beyond reach[0] along one axis, or reach[1]
 * askew. The last two kinds count for each axis the steps that go round its end. */
enum { ALL, UNIT, SKEW, FAR, SEAM, ROUND, SKEW_ROUND = ROUND + 3, KINDS = SKEW_ROUND + 3 };

static void tally(i64 *kinds, const i64 *move, const i64 *n, const i64 *reach, i64 count) {
  i64 axes = 0, longest = 0;
  for (int i = 0; i < 3; i++) {
    axes += move[i] != 0;
    longest = imax(longest, goes_round(move[i], n[i]) ? n[i] - iabs(move[i]) : iabs(move[i]));
  }
  kinds[ALL] += count;
  if (longest > reach[axes > 1]) {
    kinds[FAR] += count;
    return;
  }
  kinds[axes > 1 ? SKEW : UNIT] += axes > 1 || longest == 1 ? count : 0;
  for (int i = 0; i < 3; i++)
    if (goes_round(move[i], n[i])) kinds[(axes > 1 ? SKEW_ROUND : ROUND) + i] += count;
}

typedef struct {
  const i64 *reach;
  i64 dense, (*kinds)[KINDS];
} Check;

static i64 check_slab(const void *job, const Block *b, const i64 *within, i64 index) {
  const Check *c = job;
  BEGIN_WALK(b, w);
  EACH_STRETCH(b, w, within) {
    i64 odd = 0, diagonal = -1;
    for (i64 k = 0; k < w.length; k++) {
      const i64 *move = w.steps[k].move, kind = w.steps[k].kind;
      if (kind == DIAGONAL) diagonal = k;
      else if (kind != MIXED ? iabs(move[kind]) > c->reach[0] || goes_round(move[kind], b->grid[kind])
               : imax(iabs(move[0]), imax(iabs(move[1]), iabs(move[2]))) > c->reach[1])
        w.notes[odd++] = k;
    }
    for (i64 l = 0; odd && l < w.rows; l++) {
      const double *row = b->a.data + w.begin + l * w.length;
      const double least = round_off(row, w.length, diagonal);
      i64 entries = 0;
      for (i64 k = 0; k < w.length && w.length > c->dense; k++) entries += fabs(row[k]) > least;
      for (i64 m = 0; m < odd && entries <= c->dense; m++)
        if (fabs(row[w.notes[m]]) > least)
          tally(c->kinds[index], w.steps[w.notes[m]].move, b->grid, c->reach, 1);
    }
  }
  END_WALK(w, OK);
}

/* Add to `kinds` the entries that go far or round an axis, but for those of rows with more than
 * `dense` entries. It reads no other rows' values. */
EXPORT i64 sbp_check_box(const Block *b, const i64 *within, const i64 *reach, i64 dense,
                         i64 *kinds) {
  i64 slabs[MAX_PIECES][KINDS] = {{0}};
  const i64 status = on_slabs(check_slab, &(Check){reach, dense, slabs}, b, within);
  for (int s = 0; s < MAX_PIECES; s++)
    for (int k = 0; k < KINDS; k++) kinds[k] += slabs[s][k];
  return status;
}

typedef struct {
  const Csr *a;
  uint64_t *hashes; /* of each piece */
} Hashing;

static i64 hash_piece(const void *job, const Piece *piece) {
  const Hashing *h = job;
  const Csr *a = h->a;
  uint64_t hash = 0;
  for (i64 i = piece->from, runs = 0; i < piece->to; i += a->run[i], runs++) {
    const i64 begin = index_at(a->indptr, i, a->wide), end = index_at(a->indptr, i + 1, a->wide);
    uint64_t row = a->run[i];
    for (i64 k = begin; k < end; k++) row = 31 * row + (uint64_t)index_at(a->indices, k, a->wide);
    if ((runs < 64 && !piece->from) || runs % 61 == 0) {
      const double least = round_off(a->data + begin, end - begin, -1);
      for (i64 k = begin; k < end; k++) row = 3 * row + (fabs(a->data[k]) > least);
    }
    hash = scramble(hash ^ row);
  }
  h->hashes[piece->index] = hash;
  return OK;
}

/* A hash of the stored pattern, from the first row of each run. In some of these rows it also
 * tells round-off from couplings, so that it changes when stored zeros come into use. */
EXPORT i64 sbp_fingerprint(const Csr *a) {
  uint64_t hashes[MAX_PIECES] = {0}, hash = (uint64_t)a->columns;
  if (in_parallel(hash_piece, &(Hashing){a, hashes}, a->rows, 1, 0)) return OUT_OF_MEMORY;
  for (int k = 0; k < MAX_PIECES; k++) hash = scramble(hash ^ hashes[k]);
  return (i64)(hash >> 1);
}

/* Unknowns as fields at `count` points, once the sorted `loose` ones are left out. Unless they
 * are interleaved, they follow each other within each of the parts that these `ends` bound. */
typedef struct {
  i64 count, fields, interleaved, loose_count, parts;
  const i64 *loose, *ends;
} Points;

/* The point of an unknown, or -1. */
INLINE i64 point_of(const Points *p, i64 unknown, i64 *field) {
  i64 low = 0;
  for (i64 high = p->loose_count; low < high;) {
    const i64 middle = (low + high) / 2;
    if (p->loose[middle] == unknown) return -1;
    if (p->loose[middle] < unknown) low = middle + 1;
    else high = middle;
  }
  unknown -= low, *field = 0;
  if (p->fields == 1) return unknown;
  if (p->interleaved) return *field = unknown % p->fields, unknown / p->fields;
  const i64 *start = p->ends;
  for (i64 parts = p->parts; parts > 1; parts -= parts / 2)
    if (start[parts / 2] * p->fields <= unknown) start += parts / 2;
  unknown -= *start * (p->fields - 1);
  while (unknown >= start[1]) unknown -= start[1] - *start, ++*field;
  return unknown;
}

/* Whether `rows` rows of a run surely agree on which entries are round-off. */
INLINE int agree(const double *data, i64 rows, i64 length, i64 diagonal, double *restrict least,
                 double *restrict most) {
  for (i64 k = 0; k < length; k += VLEN) {
    const i64 lanes = imin(VLEN, length - k);
    vec high = magnitude(load_some(data + (rows - 1) * length + k, lanes)), low = -high;
    for (i64 l = 0; l < rows - 1; l++) {
      const double *at = data + l * length + k;
      const vec size = magnitude(at + VLEN <= data + rows * length ? load(at) : load_some(at, lanes));
      high = larger(size, high), low = larger(-size, low);
    }
    store(most + k, high), store(least + k, -low);
  }
  const double below = round_off(least, length, diagonal), above = round_off(most, length, diagonal);
  for (i64 k = 0; k < length; k++)
    if (k != diagonal && least[k] <= above && most[k] > below) return 0;
  return 1;
}

/* Write the couplings between points as diagonals, which may overlap, and return their number.
 * `out` has room for one per entry. A row with no coupling shows its grid by its stored zeros. */
EXPORT i64 sbp_diagonals(const Csr *a, i64 first, i64 longest, const Points *points, i64 *out) {
  const i64 slots = power_of_two(4 * longest * points->fields);
  Diagonal *found = (Diagonal *)out, **open = calloc(slots, sizeof *open);
  double *work = malloc(2 * (longest + VLEN) * sizeof *work);
  i64 count = open && work ? 0 : OUT_OF_MEMORY, field, singly = 0;
  for (i64 i = 0, rows; count >= 0 && i < a->rows; i += rows) {
    const i64 begin = index_at(a->indptr, i, a->wide), p = point_of(points, first + i, &field);
    const i64 length = index_at(a->indptr, i + 1, a->wide) - begin;
    const double *data = a->data + begin;
    i64 diagonal = -1, lone = 1;
    for (i64 k = 0; k < length; k++)
      if (index_at(a->indices, begin + k, a->wide) == first + i) diagonal = k;
    rows = i < singly || points->fields > 1 || points->loose_count ? 1 : a->run[i];
    if (rows > 1 && !agree(data, rows, length, diagonal, work, work + longest + VLEN))
      singly = i + rows, rows = 1;
    const double least = round_off(data, length, diagonal);
    for (i64 k = 0; k < length; k++) lone &= k == diagonal || fabs(data[k]) <= least;
    for (i64 k = 0; k < length && p >= 0; k++) {
      if (!lone && fabs(data[k]) <= least) continue;
      const i64 q = point_of(points, index_at(a->indices, begin + k, a->wide), &field);
      if (q < 0 || q == p) continue;
      for (uint64_t slot = scramble((uint64_t)(q - p));; slot++) {
        Diagonal **d = open + (slot & (slots - 1));
        if (!*d || (*d)->start > p || (*d)->stop < p) *(*d = found + count++) = (Diagonal){q - p, p, p};
        if ((*d)->offset != q - p) continue;
        (*d)->stop = imax((*d)->stop, p + rows);
        break;
      }
    }
  }
  free(open), free(work);
  return count;
}

/* Write each coupling between two points, and how many times its row's 1-norm exceeds it. Return
 * their number. The outputs have room for one per entry. */
EXPORT i64 sbp_couplings(const Csr *a, i64 first, const Points *points, i64 *from, i64 *to,
                         float *weakness) {
  i64 count = 0, field;
  for (i64 i = 0; i < a->rows; i++) {
    const i64 begin = index_at(a->indptr, i, a->wide), end = index_at(a->indptr, i + 1, a->wide);
    const i64 p = point_of(points, first + i, &field);
    i64 diagonal = -1;
    double norm = 0;
    for (i64 k = begin; k < end; k++) {
      if (index_at(a->indices, k, a->wide) == first + i) diagonal = k - begin;
      norm += fabs(a->data[k]);
    }
    const double least = round_off(a->data + begin, end - begin, diagonal);
    for (i64 k = begin; k < end && p >= 0; k++) {
      const i64 q = point_of(points, index_at(a->indices, k, a->wide), &field);
      if (q < 0 || q == p || fabs(a->data[k]) <= least) continue;
      from[count] = p, to[count] = q, weakness[count++] = (float)(norm / fabs(a->data[k]));
    }
  }
  return count;
}

/* The tile that holds a point, which is often the tile `near`; and the point's place in it. */
INLINE const Tile *locate(const Tile *tiles, i64 count, const Tile *near, i64 point, i64 *at) {
  if (point < near->start || point >= near->start + tile_size(near))
    for (near = tiles; count > 1; count -= count / 2)
      if (near[count / 2].start <= point) near += count / 2;
  const i64 line = (point - near->start) / near->shape[2];
  at[2] = point - near->start - line * near->shape[2];
  at[0] = line / near->shape[1], at[1] = line - at[0] * near->shape[1];
  return near;
}

/* Add the couplings to `kinds`, by their steps in blocks of the given shapes. Return the number of
 * links between tiles, and write the first `room` of them. */
EXPORT i64 sbp_follow(const i64 *diagonals, i64 diagonal_count, const i64 *table, i64 tile_count,
                      const i64 *shapes, const i64 *reach, i64 *kinds, i64 *out, i64 room) {
  const Tile *tiles = (const Tile *)table, *a = tiles, *b = tiles;
  Link *links = (Link *)out, last = {0};
  i64 written = 0;
  for (const Diagonal *d = (const Diagonal *)diagonals; diagonal_count--; d++)
    for (i64 p = d->start, count, from[3], to[3], move[3]; p < d->stop; p += count) {
      a = locate(tiles, tile_count, a, p, from), b = locate(tiles, tile_count, b, p + d->offset, to);
      count = imin(d->stop - p, imin(a->shape[2] - from[2], b->shape[2] - to[2]));
      Link link = {a - tiles, b - tiles, {0}, count, d->offset};
      for (int i = 0; i < 3; i++)
        link.move[i] = to[i] - from[i], move[i] = link.move[i] + b->origin[i] - a->origin[i];
      if (a->block >= 0 && a->block == b->block) tally(kinds, move, shapes + 3 * a->block, reach, count);
      else if (a->block >= 0 && b->block >= 0) kinds[SEAM] += count, kinds[ALL] += count;
      if (a == b) continue;
      if (written && !memcmp(&link, &last, offsetof(Link, count))) last.count += count;
      else last = link, written++;
      if (written <= room) links[written - 1] = last;
    }
  return written;
}

/* The places of `count` unknowns from `first` on. `bases` are the first place of each block, and
 * then the number of places in a field. */
EXPORT i64 sbp_places(const Points *points, i64 first, i64 count, const i64 *table, i64 tile_count,
                      const i64 *shapes, const i64 *bases, i64 block_count, i64 *place) {
  const Tile *tiles = (const Tile *)table, *t = tiles;
  i64 start = 0, stop = 0, base = 0; /* the line of the last point */
  for (i64 i = 0, field = 0, at[3]; i < count; i++) {
    const i64 p = point_of(points, first + i, &field);
    if (p >= 0 && (p < start || p >= stop)) {
      t = locate(tiles, tile_count, t, p, at);
      const i64 *n = shapes + 3 * imax(t->block, 0), *o = t->origin;
      start = p - at[2], stop = start + t->shape[2];
      base = bases[imax(t->block, 0)] + o[2] + n[2] * (o[1] + at[1] + n[1] * (o[0] + at[0]));
    }
    place[i] = p < 0 || t->block < 0 ? -1 : field * bases[block_count] + base + p - start;
  }
  return OK;
}
