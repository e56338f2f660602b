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
  void *paired; /* room for two species of a ring */
  const int (*extras)[2]; /* the node in its segment, and the place of its neighbour */
  long count, result, ratios;
  const char *valid, *all_valid;
} Wavefront;

/* Two species at one node. One operation on it costs as much as one on a single number. */
typedef double Both __attribute__((vector_size(16), may_alias));

/* As in passes.c, products are taken in differences from the node's own value. */
ALWAYS void padded_rows(const Wavefront *w, const Segment *s, const double *values, const double *u, const double *v,
                        double *restrict out_u, double *restrict out_v, const long width, const int narrow,
                        const int paired) {
  const Both *both = w->paired;
  const long count = s->count, own = s->offsets[ARGUMENT];
  const uint16_t *near = (const uint16_t *)w->places + s->row * width;
  const int *far = (const int *)w->places + s->row * width;
  values += s->row * (width + 1);
#define AT(place) (paired ? both[place] : (Both){u[place], v[place]})
  for (long i = 0; i < count; i++, near += width, far += width, values += width + 1) {
    const Both centre = AT(own + i);
    Both sums[3] = {
        values[width] * centre, {-0., -0.}, {-0., -0.}}; /* three short chains are quicker than a long one */
#pragma GCC unroll 8
    for (long j = 0; j < width; j++) {
      const Both sum = sums[1] + values[j] * (AT(narrow ? near[j] : far[j]) - centre);
      sums[1] = sums[2], sums[2] = sums[0], sums[0] = sum;
    }
    const Both sum = sums[1] + sums[2] + sums[0];
    out_u[i] = sum[0], out_v[i] = sum[1];
  }
}

static void loose_products(const Wavefront *w, const Segment *s, const double *ring, double *products) {
  for (const Pair *pair = w->pairs; pair < w->pairs + w->pair_count; pair++) {
    const double *u = ring + pair->species[0] * w->ring_size, *v = ring + pair->species[1] * w->ring_size;
    double *out_u = products + pair->species[0] * w->block_size + s->offsets[IN_BLOCK];
    double *out_v = products + pair->species[1] * w->block_size + s->offsets[IN_BLOCK];
    const long own = s->offsets[ARGUMENT], size = w->ring_size;
    /* For a long segment it pays to lay the two species side by side first. */
    const int paired = 8 * s->count > size;
    Both *both = w->paired;
#pragma GCC unroll 4
    for (long i = 0; paired && i < size; i += 2) {
      const Both a = *(const Both *)(u + i), b = *(const Both *)(v + i);
      both[i] = (Both){a[0], b[0]}, both[i + 1] = (Both){a[1], b[1]};
    }
#define ROWS(width, narrow, paired) padded_rows(w, s, pair->values, u, v, out_u, out_v, width, narrow, paired)
    if (!paired) ROWS(w->width, w->narrow, 0);
    else if (!w->narrow) ROWS(w->width, 0, 1);
    else if (w->width == 4) ROWS(4, 1, 1);
    else if (w->width == 6) ROWS(6, 1, 1);
    else ROWS(w->width, 1, 1);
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
    if (stage->argument >= 0 && s->loose)
      loose_products(w, s, tables->slots[stage->argument], tables->slots[w->products]);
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
    const double *x = tables->slots[w->result] + i * w->count + start,
                 *ratio = tables->slots[w->ratios] + i * w->block_size;
    double high = found[i][0], low = -found[i][1], worst = found[i][2], poison = 0;
    if (w->all_valid[block]) {
#pragma omp simd simdlen(8) reduction(max : high, worst) reduction(min : low) reduction(+ : poison)
      for (long j = 0; j < count; j++)
        high = larger(x[j], high), low = smaller(x[j], low), worst = larger(ratio[j], worst),
        poison += 0 * (x[j] + ratio[j]);
    } else
      for (long j = 0; j < count; j++)
        if (w->valid[start + j])
          high = larger(x[j], high), low = smaller(x[j], low), worst = larger(ratio[j], worst),
          poison += 0 * (x[j] + ratio[j]);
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
