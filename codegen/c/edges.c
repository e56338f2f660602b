/* A formula on every edge that touches a node of this rank. What it gives leaves the edge's first node, and enters its
   second. It follows calls.c in one source. */

#include <math.h>
#include <string.h>

enum { BATCH = 256 };

/* Where the values of an array belong. */
enum { OUTPUT, FIRST, SECOND, EDGE };

/* Second nodes from n on are in the halo. Each batch is a first edge, a count, and whether both of its ends are
   consecutive nodes of this rank, as on a grid. Then nothing has to be gathered. */
typedef struct {
  long n, batch_count;
  const long (*batches)[3];
  const int *first, *second;
  const int *forward, *backward; /* an edge's two entries in the pattern; -1 in a row of another rank */
} Edges;

/* Without `off`, the formula's last output is a flux, and `out` its rate at each node. With it, the last two are its
   derivatives at the two ends, and `out` is the diagonal of the Jacobian. `rows` turn what a node gains into a rate. */
typedef struct {
  const Edges *edges;
  Formula formula;
  long outputs, count;
  const long *kinds;
  double **arrays, **halos;
  const double *scalars, *rows;
  double *work, *out, *off, *excess, *radius;
  const int *starts;
  long transposed;
} EdgePass;

static void evaluate(const EdgePass *p, long lo, long count, int straight, double **arrays) {
  const Edges *E = p->edges;
  for (long j = 0; j < p->count; j++) {
    const int *ends = (p->kinds[j] == FIRST ? E->first : E->second) + lo;
    double *restrict work = arrays[j] = p->work + j * BATCH;
    const double *own = p->arrays[j], *halo = p->halos[j];
    if (p->kinds[j] == OUTPUT) continue;
    if (p->kinds[j] == EDGE) arrays[j] = p->arrays[j] + lo;
    else if (straight) arrays[j] = p->arrays[j] + ends[0];
    else if (halo) for (long e = 0; e < count; e++) work[e] = ends[e] < E->n ? own[ends[e]] : halo[ends[e] - E->n];
    else for (long e = 0; e < count; e++) work[e] = own[ends[e]];
  }
  p->formula(count, arrays, p->scalars);
}

static void move(const Edges *E, long lo, long count, int straight, const double *restrict lost,
                 const double *restrict gained, double *restrict out) {
  const int *first = E->first + lo, *second = E->second + lo;
  if (straight) {
    for (long e = 0, a = *first; e < count; e++) out[a + e] -= lost[e];
    for (long e = 0, b = *second; e < count; e++) out[b + e] += gained[e];
    return;
  }
  for (long e = 0; e < count; e++) {
    out[first[e]] -= lost[e];
    if (second[e] < E->n) out[second[e]] += gained[e];
  }
}

/* Scales the entries off the diagonal, and finds each row's sum and Gershgorin's bound. */
static void finish_matrix(const EdgePass *p) {
  double radius = 0;
  for (long i = 0; i < p->edges->n; i++) {
    double sum = p->out[i], size = fabs(sum);
    for (int j = p->starts[i]; j < p->starts[i + 1]; j++) p->off[j] *= p->rows[i], sum += p->off[j], size += fabs(p->off[j]);
    p->excess[i] = sum, radius = larger(size, radius);
  }
  *p->radius = radius;
}

void over_edges(const EdgePass *p) {
  const Edges *E = p->edges;
  double *arrays[p->count], *restrict out = p->out;
  memset(out, 0, E->n * sizeof(double));
  for (long batch = 0; batch < E->batch_count; batch++) {
    const long lo = E->batches[batch][0], count = E->batches[batch][1], straight = E->batches[batch][2];
    evaluate(p, lo, count, straight, arrays);
    const double *at_second = arrays[p->outputs - 1], *at_first = p->off ? arrays[p->outputs - 2] : at_second;
    move(E, lo, count, straight, at_first, at_second, out);
    for (long e = 0; p->off && e < count; e++) {
      p->off[E->forward[lo + e]] = p->transposed ? at_first[e] : -at_second[e];
      if (E->backward[lo + e] >= 0) p->off[E->backward[lo + e]] = p->transposed ? -at_second[e] : at_first[e];
    }
  }
  for (long i = 0; i < E->n; i++) out[i] *= p->rows[i];
  if (p->off) finish_matrix(p);
}
