/* The interior Green's functions: running sums and the inverse of M, a cache block at a time. */
#include "lanes.h"

#define BLOCK 1024

/* The running sum within a vector, over every lane or every second one. */
INLINE vec prefix(vec v, int stride) {
  const vec zero = {0};
#if VLEN == 8
  if (stride == 1) v += SHUFFLE(zero, v, 7, 8, 9, 10, 11, 12, 13, 14);
  v += SHUFFLE(zero, v, 6, 7, 8, 9, 10, 11, 12, 13);
  v += SHUFFLE(zero, v, 4, 5, 6, 7, 8, 9, 10, 11);
#elif VLEN == 4
  if (stride == 1) v += SHUFFLE(zero, v, 3, 4, 5, 6);
  v += SHUFFLE(zero, v, 2, 3, 4, 5);
#else
  if (stride == 1) v += SHUFFLE(zero, v, 1, 2);
#endif
  return v;
}

/* The last `stride` lanes, repeated. */
INLINE vec ending(vec v, int stride) {
#if VLEN == 8
  if (stride == 1) return splat(v[7]);
  return SHUFFLE(v, v, 6, 7, 6, 7, 6, 7, 6, 7);
#elif VLEN == 4
  if (stride == 1) return splat(v[3]);
  return SHUFFLE(v, v, 2, 3, 2, 3);
#else
  return stride == 1 ? splat(v[1]) : v;
#endif
}

INLINE vec repeat(const double *values, int stride) {
  vec v = {0};
  for (int lane = 0; lane < VLEN; lane++) v[lane] = values[lane % stride];
  return v;
}

/* As load_some, but with zeros in the other lanes, which a sum may then take in. */
INLINE vec load_padded(const double *p, i64 count) {
  double padded[VLEN] = {0};
  memcpy(padded, p, (size_t)count * sizeof *p);
  return load(padded);
}

/* A sum in two parts, so that its error does not grow with the number of blocks. */
typedef struct {
  vec base, carry;
} Sum;

INLINE void settle(Sum *sum) {
  vec total = sum->base + sum->carry, taken = total - sum->base;
  sum->carry = (sum->base - (total - taken)) + (sum->carry - taken);
  sum->base = total;
}

INLINE vec advance(Sum *sum, vec v, int stride) {
  v = prefix(v, stride);
  vec result = (v + sum->carry) + sum->base;
  sum->carry += ending(v, stride);
  return result;
}

/* One factor of the filter: 1 + sum_k taps[k - 1] (z^(k gap) + z^(-k gap)). Meanwhile it fetches
 * the memory at `soon`, which is an integer because it may run past the end of an array. */
INLINE void stage(const double *restrict in, double *restrict out, i64 from, i64 to,
                  const double *restrict taps, i64 count, i64 gap, uintptr_t soon) {
  for (i64 i = from; i < to; i += VLEN, soon += VECTOR_BYTES / 2) {
    __builtin_prefetch((const void *)soon, 0, 2);
    vec v = load(in + i);
    for (i64 k = 1; k <= count; k++)
      v += taps[k - 1] * (load(in + i - k * gap) + load(in + i + k * gap));
    store(out + i, v);
  }
}

typedef struct {
  const double *taps;
  const i64 *counts; /* of the taps in each stage; stage k has the gap 2^k */
  i64 stages;
} Filter;

INLINE i64 whole_vectors(i64 count) { return (count + VLEN - 1) / VLEN * VLEN; }

INLINE i64 filter_and_sum(const Filter *filter, const double *b, const double *w, i64 count,
                          i64 offset, double gain, int stride, int summed, double *g, i64 length,
                          double *totals) {
  i64 halo = 0;
  for (i64 s = 0; s < filter->stages; s++) halo += whole_vectors(filter->counts[s] << s);
  i64 span = BLOCK + 2 * halo;
  double *memory = scratch(2 * (size_t)span * sizeof(double));
  if (!memory) return OUT_OF_MEMORY;
  Sum sum = {{0}, {0}}, total = sum;
  for (i64 at = 0; at < length; at += BLOCK) {
    i64 size = imin(BLOCK, length - at), from = 0, to = whole_vectors(size) + 2 * halo;
    double *in = memory, *out = memory + span;
    i64 shift = at - halo - offset;
    i64 lo = imin(imax(-shift, 0), to), hi = imax(imin(count - shift, to), lo);
    for (i64 i = 0; i < lo; i++) in[i] = 0;
    if (w)
      for (i64 i = lo; i < hi; i++) in[i] = gain * w[i + shift] * b[i + shift];
    else
      for (i64 i = lo; i < hi; i++) in[i] = gain * b[i + shift];
    for (i64 i = hi; i < to; i++) in[i] = 0;

    const double *taps = filter->taps;
    for (i64 s = 0; s < filter->stages; s++) {
      i64 n = filter->counts[s], gap = (i64)1 << s;
      from += whole_vectors(n * gap), to -= whole_vectors(n * gap);
      /* Half a block in each stage: first the next input, and then this output. */
      uintptr_t soon = (uintptr_t)(s < 2 ? b + imin(imax(hi + shift, 0), count) : g + at);
      soon += (uintptr_t)(s % 2) * BLOCK / 2 * sizeof(double);
      switch (n) {
        case 1: stage(in, out, from, to, taps, 1, gap, soon); break;
        case 2: stage(in, out, from, to, taps, 2, gap, soon); break;
        case 3: stage(in, out, from, to, taps, 3, gap, soon); break;
        case 4: stage(in, out, from, to, taps, 4, gap, soon); break;
        default: stage(in, out, from, to, taps, n, gap, soon);
      }
      double *spare = in;
      in = out, out = spare, taps += n;
    }

    i64 i = 0;
    for (; i + VLEN <= size; i += VLEN) {
      vec v = load(in + halo + i);
      if (summed) v = advance(&sum, v, stride);
      store(g + at + i, v);
      total.carry += v;
    }
    if (i < size) {
      vec v = load(in + halo + i);
      store_some(g + at + i, summed ? advance(&sum, v, stride) : v, size - i);
      total.carry += load_padded(g + at + i, size - i);
    }
    settle(&sum), settle(&total);
  }
  vec all = ending(prefix(total.base + total.carry, stride), stride);
  for (int lane = 0; lane < stride; lane++) totals[lane] = all[lane];
  free(memory);
  return OK;
}

/* g = the filter on gain w b, which starts at `offset` among zeros, and then its running sum if
 * `summed`. Sums take every `stride`-th entry, 1 or 2; `totals` gets those of g. */
EXPORT i64 sbp_green_filter(const Filter *filter, const double *b, const double *w, i64 count,
                            i64 offset, double gain, i64 stride, i64 summed, double *g, i64 length,
                            double *totals) {
  if (stride == 1)
    return filter_and_sum(filter, b, w, count, offset, gain, 1, summed != 0, g, length, totals);
  return filter_and_sum(filter, b, w, count, offset, gain, 2, summed != 0, g, length, totals);
}

INLINE void integrate(double *g, i64 length, int stride, const double *start, const double *slope,
                      const double *shape) {
  Sum sum = {repeat(start, stride), {0}};
  vec rise = repeat(slope, stride);
  i64 i = 0;
  while (i + VLEN <= length) {
    for (i64 end = imin(i + BLOCK, length); i + VLEN <= end; i += VLEN) {
      vec v = rise;
      if (shape) v *= load(shape + i);
      store(g + i, advance(&sum, load(g + i) + v, stride));
    }
    settle(&sum);
  }
  if (shape) rise *= load_padded(shape + i, length - i);
  store_some(g + i, advance(&sum, load_padded(g + i, length - i) + rise, stride), length - i);
}

/* In place, start + the running sum of g + slope * shape. A NULL shape is ones. */
EXPORT i64 sbp_green_integrate(double *g, i64 length, i64 stride, const double *start,
                               const double *slope, const double *shape) {
  if (stride == 1) integrate(g, length, 1, start, slope, shape);
  else integrate(g, length, 2, start, slope, shape);
  return OK;
}

#define MAX_REACH 32

/* The last q results stay in registers when q is a constant. */
INLINE void solve_flux(const double *restrict L, i64 q, const double *b, const double *w, i64 count,
                       i64 offset, double gain, double flux, double *restrict g, i64 length,
                       double *total) {
  double recent[MAX_REACH + 1] = {0};
  for (i64 e = 0; e < length; e++) {
    i64 i = e - offset;
    if (i >= 0 && i < count) flux += (w ? gain * w[i] : gain) * b[i];
    double value = (b ? flux : g[e]) + recent[0];
    const double *l = L + e * (q + 1);
    for (i64 k = 0; k < q; k++) recent[k] = (k + 1 < q ? recent[k + 1] : 0) - l[k + 1] * value;
    g[e] = value * l[0];
  }
  memset(recent, 0, sizeof recent);
  long double sum = 0;
  for (i64 end = length; end > 0; end -= BLOCK) {
    double part = 0;
    for (i64 e = end - 1; e >= imax(end - BLOCK, 0); e--) {
      double value = g[e];
      for (i64 k = q; k > 0; k--) value -= L[e * (q + 1) + k] * recent[k - 1];
      for (i64 k = q - 1; k > 0; k--) recent[k] = recent[k - 1];
      part += g[e] = recent[0] = value;
    }
    sum += part;
  }
  *total = (double)sum;
}

/* g = M^-1 (flux + the running sum of gain w b, which starts at `offset`), or M^-1 g if b is NULL.
 * M = L D L^T has the half-width q, and each column of L holds 1 / D in place of its 1. */
EXPORT i64 sbp_green_flux(const double *L, i64 q, const double *b, const double *w, i64 count,
                          i64 offset, double gain, double flux, double *g, i64 length,
                          double *total) {
  switch (q) {
    case 0: solve_flux(L, 0, b, w, count, offset, gain, flux, g, length, total); break;
    case 1: solve_flux(L, 1, b, w, count, offset, gain, flux, g, length, total); break;
    case 2: solve_flux(L, 2, b, w, count, offset, gain, flux, g, length, total); break;
    default:
      if (q > MAX_REACH) return 1;
      solve_flux(L, q, b, w, count, offset, gain, flux, g, length, total);
  }
  return OK;
}
