/* Passes over the nodes or cells of one rank. They work in chunks that stay in the cache, so an
   operator, a generated formula and a linear combination together read and write memory only once.
   It follows calls.c in one source. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CHUNK = 1024, CELLS = 64, MOST_DOFS = 15, SHORTEST_RUN = 4 };
/* A pass can do the chunks that need no halo while the halo is on its way. */
enum { INTERIOR, BORDER, EVERYWHERE };

/* A sparse matrix. Columns from n on are in the halo. Rows i to run_end[i] repeat row i, shifted;
   if it is negative, rows i to -run_end[i] are in no such run. */
typedef struct {
  long n;
  const int *starts, *columns;
  double *off, *diagonal, *excess; /* the excess is the sum of a row */
  int *run_end;
  const char *border;
} Stencil;

/* A formula and its arrays, outputs first. An array with a stencil is replaced by the product. */
typedef struct {
  Formula formula;
  long n, outputs, count;
  double **arrays, **halos;
  Stencil **stencils;
  const double *scalars;
  double *work;
} Pass;

/* out = sum of factors[j] inputs[j], for each of `rows` rows of length n. */
typedef struct {
  long n, rows, terms;
  double *out, **inputs;
  const double *factors;
} Combination;

/* Quadrature on cells. Arrays at quadrature points are stored as [point][cell]. */
typedef struct {
  long cells, points, dofs;
  const int *dofmap;
  const double *basis, *weights, *sizes;
} Quadrature;

static int repeats(const Stencil *A, long first, long row) {
  const int a = A->starts[first], b = A->starts[row], width = A->starts[first + 1] - a;
  const double slack = 1e-11 * fabs(A->diagonal[first]);
  if (A->starts[row + 1] - b != width || fabs(A->diagonal[row] - A->diagonal[first]) > slack) return 0;
  for (int j = 0; j < width; j++) {
    if (A->columns[b + j] >= A->n || A->columns[b + j] - row != A->columns[a + j] - first) return 0;
    if (fabs(A->off[b + j] - A->off[a + j]) > 1e-11 * fabs(A->off[a + j])) return 0;
  }
  return 1;
}

/* On a uniform grid, rows differ only by the round-off of assembly. Make them equal, and note the runs. */
void find_runs(Stencil *A) {
  for (long row = 0; row < A->n; row++) {
    double sum = A->diagonal[row];
    for (int j = A->starts[row]; j < A->starts[row + 1]; j++) sum += A->off[j];
    A->excess[row] = fabs(sum) < 1e-13 * fabs(A->diagonal[row]) ? 0 : sum;
  }
  long loose = 0; /* the first row since the last run */
  for (long first = 0, end; first < A->n; first = end) {
    for (end = first + 1; end < A->n && repeats(A, first, end);) end++;
    if (end - first < SHORTEST_RUN) continue;
    while (loose < first) A->run_end[loose++] = -first;
    for (; loose < end; loose++) {
      A->run_end[loose] = end;
      A->diagonal[loose] = A->diagonal[first], A->excess[loose] = A->excess[first];
      memmove(A->off + A->starts[loose], A->off + A->starts[first],
              (A->starts[first + 1] - A->starts[first]) * sizeof(double));
    }
  }
  while (loose < A->n) A->run_end[loose++] = -A->n;
}

ALWAYS double at(const Stencil *A, const double *x, const double *halo, int column, int border) {
  return border && column >= A->n ? halo[column - A->n] : x[column];
}

/* A pass makes of a row either a Jacobi sweep's new value, or the product with it. The product is taken in
   differences from the node's own value, so that diffusion leaves a uniform density exactly as it is. */
typedef struct {
  const double *b, *weight;
  double shift;
} Sweep;

ALWAYS double finished(const Sweep *s, long row, double off, double centre, double x) {
  if (!s) return off + centre * x;
  return (s->b[row] + s->shift * off) * (1 / ((s->weight ? s->weight[row] : 1) - s->shift * centre));
}

ALWAYS void loose_rows(const Stencil *A, const Sweep *s, const double *restrict x, const double *halo, long row, long end,
                       double *restrict y, int border) {
  for (; row < end; row++) {
    const double own = s ? 0 : x[row];
    double even = 0, odd = 0;
    int j = A->starts[row];
    for (; j + 1 < A->starts[row + 1]; j += 2) {
      even += A->off[j] * (at(A, x, halo, A->columns[j], border) - own);
      odd += A->off[j + 1] * (at(A, x, halo, A->columns[j + 1], border) - own);
    }
    if (j < A->starts[row + 1]) even += A->off[j] * (at(A, x, halo, A->columns[j], border) - own);
    *y++ = finished(s, row, even + odd, (s ? A->diagonal : A->excess)[row], x[row]);
  }
}

/* `width` is a constant wherever this is used, so the loop over it unrolls and the one over rows vectorises. */
ALWAYS void run_of_rows(const Stencil *A, const Sweep *s, const double *restrict x, long row, long end, double *restrict y,
                        const int width) {
  const double centre = (s ? A->diagonal : A->excess)[row], *from[width];
  double a[width];
  for (int j = 0; j < width; j++) a[j] = A->off[A->starts[row] + j], from[j] = x + A->columns[A->starts[row] + j];
  for (long i = 0; i < end - row; i++) {
    const double own = s ? 0 : x[row + i];
    double sum = a[0] * (from[0][i] - own);
    for (int j = 1; j < width; j++) sum += a[j] * (from[j][i] - own);
    y[i] = finished(s, row + i, sum, centre, x[row + i]);
  }
}

/* Rows lo to hi, which lie in one chunk. */
ALWAYS void rows(const Stencil *A, const Sweep *s, const double *x, const double *halo, long lo, long hi, double *out) {
  for (long row = lo, end; row < hi; row = end) {
    const int width = A->run_end[row] < 0 ? 0 : A->starts[row + 1] - A->starts[row];
    double *y = out + (row - lo);
    end = least(abs(A->run_end[row]), hi);
    if (width == 2) run_of_rows(A, s, x, row, end, y, 2);
    else if (width == 4) run_of_rows(A, s, x, row, end, y, 4);
    else if (width == 6) run_of_rows(A, s, x, row, end, y, 6);
    else if (A->border[lo / CHUNK]) loose_rows(A, s, x, halo, row, end, y, 1);
    else loose_rows(A, s, x, halo, row, end, y, 0);
  }
}

static inline int skipped(const Stencil *A, long lo, int phase) {
  return phase != EVERYWHERE && A->border[lo / CHUNK] != phase;
}

ALWAYS void combine_terms(const Combination *c, long start, long count, const int terms) {
  const double *from[terms];
  double a[terms], *out = c->out + start;
  for (int j = 0; j < terms; j++) a[j] = c->factors[j], from[j] = c->inputs[j] + start;
#pragma GCC ivdep
  for (long i = 0; i < count; i++) {
    double sum = a[0] * from[0][i];
    for (int j = 1; j < terms; j++) sum += a[j] * from[j][i];
    out[i] = sum;
  }
}

static void combine_chunk(const Combination *c, long lo, long count) {
  for (long start = lo; start < c->rows * c->n; start += c->n) switch (c->terms) {
      case 0: memset(c->out + start, 0, count * sizeof(double)); break;
      case 1: combine_terms(c, start, count, 1); break;
      case 2: combine_terms(c, start, count, 2); break;
      case 3: combine_terms(c, start, count, 3); break;
      case 4: combine_terms(c, start, count, 4); break;
      case 5: combine_terms(c, start, count, 5); break;
      case 6: combine_terms(c, start, count, 6); break;
      default: combine_terms(c, start, count, c->terms);
    }
}

void combine(const Combination *c) {
  for (long lo = 0; lo < c->n; lo += CHUNK) combine_chunk(c, lo, least(CHUNK, c->n - lo));
}

/* The formula at every node, and then the combination if there is one. */
void over_nodes(const Pass *p, int phase, const Combination *then) {
  double *arrays[p->count];
  const Stencil *any = NULL;
  for (long j = 0; j < p->count; j++) any = p->stencils[j] ? p->stencils[j] : any;
  for (long lo = 0; lo < p->n; lo += CHUNK) {
    if (any && skipped(any, lo, phase)) continue;
    const long hi = least(lo + CHUNK, p->n);
    for (long j = 0; j < p->count; j++) {
      arrays[j] = p->stencils[j] ? p->work + j * CHUNK : p->arrays[j] + lo;
      if (p->stencils[j]) rows(p->stencils[j], NULL, p->arrays[j], p->halos[j], lo, hi, arrays[j]);
    }
    p->formula(hi - lo, arrays, p->scalars);
    if (then) combine_chunk(then, lo, hi - lo);
  }
}

/* The formula at every quadrature point. Nodal inputs are interpolated; nodal outputs gain the load. */
void over_cells(const Pass *p, const Quadrature *q, const char *nodal) {
  double *arrays[p->count];
  double(*work)[MOST_DOFS + 1][CELLS] = (void *)p->work; /* each array's cell values, then its point values */
  for (long lo = 0; lo < q->cells; lo += CELLS) {
    const long count = least(CELLS, q->cells - lo);
    const int *dofmap = q->dofmap + lo * q->dofs;
    for (long j = 0; j < p->count; j++)
      for (long d = 0; nodal[j] && d < q->dofs; d++)
        if (j < p->outputs) memset(work[j][d], 0, sizeof work[j][d]);
        else for (long c = 0; c < count; c++) work[j][d][c] = p->arrays[j][dofmap[c * q->dofs + d]];
    for (long point = 0; point < q->points; point++) {
      const double *basis = q->basis + point * q->dofs;
      for (long j = 0; j < p->count; j++) {
        arrays[j] = nodal[j] ? work[j][MOST_DOFS] : p->arrays[j] + point * q->cells + lo;
        if (!nodal[j] || j < p->outputs) continue;
        double sum[CELLS] = {0};
        for (long d = 0; d < q->dofs; d++)
          for (long c = 0; c < CELLS; c++) sum[c] += basis[d] * work[j][d][c];
        memcpy(arrays[j], sum, sizeof sum);
      }
      p->formula(count, arrays, p->scalars);
      for (long j = 0; j < p->outputs; j++)
        for (long d = 0; nodal[j] && d < q->dofs; d++) {
          const double factor = basis[d] * q->weights[point];
#pragma omp simd
          for (long c = 0; c < CELLS; c++) work[j][d][c] += factor * work[j][MOST_DOFS][c];
        }
    }
    for (long j = 0; j < p->outputs; j++)
      for (long c = 0; nodal[j] && c < count; c++)
        for (long d = 0; d < q->dofs; d++) p->arrays[j][dofmap[c * q->dofs + d]] += q->sizes[lo + c] * work[j][d][c];
  }
}

/* One Jacobi sweep on (weight - shift A) out = b, from x. It adds and multiplies only, so signs are kept.
   found: the largest excess of a change over `tolerance` times the new value, the maximum, and minus the minimum. */
void sweep(const Stencil *A, int phase, const double *b, const double *weight, const double *x, const double *halo,
           double *restrict out, double shift, double tolerance, double *found) {
  double excess = found[0], high = found[1], low = -found[2];
  for (long lo = 0; lo < A->n; lo += CHUNK) {
    if (skipped(A, lo, phase)) continue;
    const long count = least(CHUNK, A->n - lo);
    if (weight) rows(A, &(Sweep){b, weight, shift}, x, halo, lo, lo + count, out + lo);
    else rows(A, &(Sweep){b, NULL, shift}, x, halo, lo, lo + count, out + lo);
#pragma omp simd simdlen(16) reduction(max : excess, high) reduction(min : low)
    for (long i = lo; i < lo + count; i++) {
      excess = larger(fabs(out[i] - x[i]) - tolerance * fabs(out[i]), excess);
      high = larger(out[i], high);
      low = smaller(out[i], low);
    }
  }
  found[0] = excess, found[1] = high, found[2] = -low;
}

/* The largest magnitude of x at each node and its neighbours. */
void local_size(const Stencil *A, const double *restrict x, const double *halo, double *restrict out) {
  for (long row = 0; row < A->n; row++) {
    double size = fabs(x[row]);
    for (int j = A->starts[row]; j < A->starts[row + 1]; j++) size = larger(fabs(at(A, x, halo, A->columns[j], 1)), size);
    out[row] = size;
  }
}

/* For each row, its maximum and minus its minimum. Both are infinite if a value is not finite. */
void extremes(long count, long n, const double *x, double *found) {
  for (long row = 0; row < count; row++, x += n) {
    double high = -INFINITY, low = INFINITY, poison = 0;
#pragma omp simd simdlen(16) reduction(max : high) reduction(min : low) reduction(+ : poison)
    for (long i = 0; i < n; i++) high = larger(x[i], high), low = smaller(x[i], low), poison += x[i] - x[i];
    found[2 * row] = poison == 0 ? high : INFINITY;
    found[2 * row + 1] = poison == 0 ? -low : INFINITY;
  }
}

/* Each residual over what is allowed there; returns the largest. One far within it becomes zero, so that the
   round-off of large densities cannot hide the residual of small ones. The rest are multiplied by `scale`. */
double screen(long n, double *restrict r, const double *size, const double *scale, double tolerance, double floor) {
  double worst = 0, poison = 0;
#pragma omp simd simdlen(16) reduction(max : worst) reduction(+ : poison)
  for (long i = 0; i < n; i++) {
    const double ratio = fabs(r[i]) / (tolerance * (size[i] + floor));
    worst = larger(ratio, worst), poison += r[i] - r[i];
    r[i] = ratio < 0.02 ? 0 : r[i] * scale[i];
  }
  return poison == 0 ? worst : INFINITY;
}
