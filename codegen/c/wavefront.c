/* All stages of an explicit step in one sweep. It follows calls.c in one source.

   The nodes are cut into blocks that touch only their two neighbours. Each stage runs one block behind the stage before
   it, so its values live in a ring of a few blocks, and never leave the cache. forms/layout.py makes the tables. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { WHOLE, IN_BLOCK, RINGS, MOST_SLOTS = 8, ARGUMENT = RINGS + 2, NEIGHBOURS = RINGS + MOST_SLOTS };

/* Nodes that one call of a formula serves. They all have the same `row`, or else are loose, and start at that padded
   row. `ghosts` are the places whose values are copied to just before and just after them, or -1. */
typedef struct {
  int count, row, loose, ghosts[2], first_extra, last_extra;
  int offsets[]; /* for each kind of array */
} Segment;

/* The loose rows of one operator, for two species at once. Each has `width` entries and its sum. A longer row has
   further entries, the extras. */
typedef struct {
  long species[2];
  const double *values, *extras;
} Pair;

/* Its formulas serve the first `limit` nodes. A stage with an `argument` applies the operators to that slot. */
typedef struct {
  const Call *regular, *loose;
  long limit, argument;
} Stage;

typedef struct {
  long species, blocks, stage_count, segment_size, ring_size, block_size;
  const int *segments, *first_segments, *block_starts;
  const Stage *stages;
  long row_size, row_register;
  const double *rows;
  long pair_count, width, narrow, products;
  const Pair *pairs;
  const void *places;
  const int (*extras)[2]; /* the node in its segment, and the place of its neighbour */
  long count, result, ratios;
  const char *valid, *all_valid;
} Wavefront;

/* As in passes.c, products are taken in differences from the node's own value. */
ALWAYS void padded_rows(const void *places, const double *a, long first, long count, const double *u, const double *v,
                        long own, double *restrict out_u, double *restrict out_v, const long width, const int narrow) {
  for (long i = 0, row = first; i < count; i++, row++) {
    const double *entries = a + row * (width + 1), u0 = u[own + i], v0 = v[own + i];
    double sum_u = entries[width] * u0, sum_v = entries[width] * v0;
#pragma GCC unroll 8
    for (long j = 0; j < width; j++) {
      const long at = narrow ? ((const uint16_t *)places)[row * width + j] : ((const int *)places)[row * width + j];
      sum_u += entries[j] * (u[at] - u0), sum_v += entries[j] * (v[at] - v0);
    }
    out_u[i] = sum_u, out_v[i] = sum_v;
  }
}

__attribute__((optimize("no-tree-vectorize"))) /* gathers are slower */
static void loose_products(const Wavefront *w, const Segment *s, const double *ring, double *products) {
  for (const Pair *pair = w->pairs; pair < w->pairs + w->pair_count; pair++) {
    const double *u = ring + pair->species[0] * w->ring_size, *v = ring + pair->species[1] * w->ring_size;
    double *out_u = products + pair->species[0] * w->block_size + s->offsets[IN_BLOCK];
    double *out_v = products + pair->species[1] * w->block_size + s->offsets[IN_BLOCK];
    const long own = s->offsets[ARGUMENT];
#define ROWS(width, narrow) padded_rows(w->places, pair->values, s->row, s->count, u, v, own, out_u, out_v, width, narrow)
    if (!w->narrow) ROWS(w->width, 0);
    else if (w->width == 4) ROWS(4, 1);
    else if (w->width == 6) ROWS(6, 1);
    else ROWS(w->width, 1);
    for (long e = s->first_extra; e < s->last_extra; e++) {
      const long i = w->extras[e][0], at = w->extras[e][1];
      out_u[i] += pair->extras[e] * (u[at] - u[own + i]);
      if (v != u) out_v[i] += pair->extras[e] * (v[at] - v[own + i]);
    }
  }
}

/* `row` is the one whose entries the regular formula holds. */
static void do_block(const Wavefront *w, const Tables *tables, const Stage *stage, long block, int *row) {
  for (long n = w->first_segments[block]; n < w->first_segments[block + 1]; n++) {
    const Segment *s = (const Segment *)(w->segments + n * w->segment_size);
    const Call *call = s->loose ? stage->loose : stage->regular;
    if (s->offsets[WHOLE] >= stage->limit) return;
    if (stage->argument >= 0 && s->loose) loose_products(w, s, tables->slots[stage->argument], tables->slots[w->products]);
    else if (stage->argument >= 0) {
      for (long i = 0; i < w->species; i++) {
        double *ring = tables->slots[stage->argument] + i * w->ring_size;
        if (s->ghosts[0] >= 0) ring[s->offsets[ARGUMENT] - 1] = ring[s->ghosts[0]];
        if (s->ghosts[1] >= 0) ring[s->offsets[ARGUMENT] + s->count] = ring[s->ghosts[1]];
      }
      if (*row != s->row) {
        memcpy(tables->registers + w->row_register, w->rows + s->row * w->row_size, w->row_size * sizeof(double));
        find_scalars(call, tables), *row = s->row;
      }
    }
    double *arrays[call->count];
    for (long j = 0; j < call->count; j++) arrays[j] = call->arrays[j] + s->offsets[call->sources[j].kind];
    call->formula(s->count, arrays, call->scalars);
  }
}

/* For each species: the maximum of the result, minus its minimum, and the largest error. All are infinite if a value
   is not finite. */
static void look_at_block(const Wavefront *w, const Tables *tables, long block, double (*found)[3]) {
  const long start = w->block_starts[block];
  const long count = least(w->block_starts[block + 1], w->stages[w->stage_count - 1].limit) - start;
  for (long i = 0; i < w->species; i++) {
    const double *x = tables->slots[w->result] + i * w->count + start, *ratio = tables->slots[w->ratios] + i * w->block_size;
    double high = found[i][0], low = -found[i][1], worst = found[i][2], poison = 0;
    if (w->all_valid[block]) {
#pragma omp simd simdlen(8) reduction(max : high, worst) reduction(min : low) reduction(+ : poison)
      for (long j = 0; j < count; j++)
        high = larger(x[j], high), low = smaller(x[j], low), worst = larger(ratio[j], worst), poison += 0 * (x[j] + ratio[j]);
    } else
      for (long j = 0; j < count; j++)
        if (w->valid[start + j])
          high = larger(x[j], high), low = smaller(x[j], low), worst = larger(ratio[j], worst), poison += 0 * (x[j] + ratio[j]);
    found[i][0] = high, found[i][1] = -low, found[i][2] = worst;
    if (poison != 0) found[i][0] = found[i][1] = found[i][2] = INFINITY;
  }
}

void wavefront(const Wavefront *w, const Tables *tables, double (*found)[3]) {
  int rows[w->stage_count];
  for (long n = 0; n < w->stage_count; n++) {
    const Call *calls[] = {w->stages[n].regular, w->stages[n].loose};
    for (int j = 0; j < 2; j++)
      if (calls[j]) find_arrays(calls[j], tables), find_scalars(calls[j], tables);
    rows[n] = -1;
  }
  for (long front = 0; front < w->blocks + w->stage_count - 1; front++) {
    for (long n = front < w->blocks ? 0 : front - w->blocks + 1; n < w->stage_count && n <= front; n++)
      do_block(w, tables, w->stages + n, front - n, rows + n);
    if (front >= w->stage_count - 1) look_at_block(w, tables, front - w->stage_count + 1, found);
  }
}
