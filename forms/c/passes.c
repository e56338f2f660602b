/* Passes over the nodes or cells of one rank. They work in chunks that stay in the first-level cache, so an
   operator, a generated formula and a linear combination together read and write memory only once. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { CHUNK = 256, CELLS = 64, MOST_DOFS = 15 };
/* A pass can do the chunks that need no halo while the halo is on its way. */
enum { INTERIOR, BORDER, EVERYWHERE };

/* A sparse matrix. Columns from n on are in the halo. Rows i to run_end[i] repeat row i, shifted. */
typedef struct {
  long n;
  const int *starts, *columns;
  double *off, *diagonal;
  int *run_end;
  const char *border;
} Stencil;

typedef void (*Formula)(long count, double *const *arrays, const double *scalars);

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

static inline long least(long a, long b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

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
  for (long first = 0, end; first < A->n; first = end) {
    for (end = first + 1; end < A->n && repeats(A, first, end); end++) {
      A->diagonal[end] = A->diagonal[first];
      memcpy(A->off + A->starts[end], A->off + A->starts[first],
             (A->starts[first + 1] - A->starts[first]) * sizeof(double));
    }
    for (long row = first; row < end; row++) A->run_end[row] = end;
  }
}

/* Rows lo to hi of A x. With `diagonal`, the diagonal goes there and is left out of the product. */
static inline void product(const Stencil *A, const double *restrict x, const double *halo, long lo, long hi,
                           double *restrict out, double *restrict diagonal) {
  for (long row = lo; row < hi;) {
    const int *c = A->columns + A->starts[row], width = A->starts[row + 1] - A->starts[row];
    const double *a = A->off + A->starts[row], centre = diagonal ? 0 : A->diagonal[row];
    const long length = least(A->run_end[row], hi) - row;
    double *restrict y = out + (row - lo);
    if (diagonal)
      for (long i = 0; i < length; i++) diagonal[row - lo + i] = A->diagonal[row];
    if (length == 1) {
      double sum = centre * x[row];
      for (int j = 0; j < width; j++) sum += a[j] * (c[j] < A->n ? x[c[j]] : halo[c[j] - A->n]);
      y[0] = sum;
    } else {
      int j = 0;
      if (width >= 4) {
        const double *p = x + c[0], *q = x + c[1], *r = x + c[2], *s = x + c[3];
        for (long i = 0; i < length; i++)
          y[i] = centre * x[row + i] + a[0] * p[i] + a[1] * q[i] + a[2] * r[i] + a[3] * s[i];
        j = 4;
      } else {
        for (long i = 0; i < length; i++) y[i] = centre * x[row + i];
      }
      for (; j + 1 < width; j += 2)
        for (long i = 0; i < length; i++) y[i] += a[j] * x[c[j] + i] + a[j + 1] * x[c[j + 1] + i];
      if (j < width)
        for (long i = 0; i < length; i++) y[i] += a[j] * x[c[j] + i];
    }
    row += length;
  }
}

static inline int skipped(const Stencil *A, long lo, int phase) {
  return phase != EVERYWHERE && A->border[lo / CHUNK] != phase;
}

static void combine_chunk(const Combination *c, long lo, long count) {
  for (long row = 0; row < c->rows; row++) {
    const long at = row * c->n + lo;
    double sum[CHUNK];
    long j = c->terms % 2;
    for (long i = 0; i < count; i++) sum[i] = j ? c->factors[0] * c->inputs[0][at + i] : 0;
    for (; j < c->terms; j += 2) {
      const double *restrict x = c->inputs[j] + at, *restrict y = c->inputs[j + 1] + at;
      const double a = c->factors[j], b = c->factors[j + 1];
      for (long i = 0; i < count; i++) sum[i] += a * x[i] + b * y[i];
    }
    for (long i = 0; i < count; i++) c->out[at + i] = sum[i];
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
      if (p->stencils[j]) product(p->stencils[j], p->arrays[j], p->halos[j], lo, hi, arrays[j], NULL);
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
  double excess = found[0], high = found[1], low = -found[2], off[CHUNK], diagonal[CHUNK];
  for (long lo = 0; lo < A->n; lo += CHUNK) {
    if (skipped(A, lo, phase)) continue;
    const long count = least(CHUNK, A->n - lo);
    product(A, x, halo, lo, lo + count, off, diagonal);
    if (weight)
      for (long i = 0; i < count; i++) out[lo + i] = (b[lo + i] + shift * off[i]) / (weight[lo + i] - shift * diagonal[i]);
    else
      for (long i = 0; i < count; i++) out[lo + i] = (b[lo + i] + shift * off[i]) / (1 - shift * diagonal[i]);
#pragma omp simd reduction(max : excess, high) reduction(min : low)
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
  for (long row = 0; row < A->n;) {
    const long length = least(A->run_end[row] - row, CHUNK);
    for (long i = row; i < row + length; i++) out[i] = fabs(x[i]);
    for (int j = A->starts[row]; j < A->starts[row + 1]; j++) {
      const double *other = A->columns[j] < A->n ? x + A->columns[j] : halo + (A->columns[j] - A->n);
      for (long i = 0; i < length; i++) out[row + i] = larger(fabs(other[i]), out[row + i]);
    }
    row += length;
  }
}

/* For each row, its maximum and minus its minimum. Both are infinite if a value is not finite. */
void extremes(long rows, long n, const double *x, double *found) {
  for (long row = 0; row < rows; row++, x += n) {
    double high = -INFINITY, low = INFINITY, poison = 0;
#pragma omp simd reduction(max : high) reduction(min : low) reduction(+ : poison)
    for (long i = 0; i < n; i++) high = larger(x[i], high), low = smaller(x[i], low), poison += x[i] - x[i];
    found[2 * row] = poison == 0 ? high : INFINITY;
    found[2 * row + 1] = poison == 0 ? -low : INFINITY;
  }
}

/* Each residual over what is allowed there; returns the largest. One far within it becomes zero, so that the
   round-off of large densities cannot hide the residual of small ones. The rest are multiplied by `scale`. */
double screen(long n, double *restrict r, const double *size, const double *scale, double tolerance, double floor) {
  double worst = 0, poison = 0;
#pragma omp simd reduction(max : worst) reduction(+ : poison)
  for (long i = 0; i < n; i++) {
    const double ratio = fabs(r[i]) / (tolerance * (size[i] + floor));
    worst = larger(ratio, worst), poison += r[i] - r[i];
    r[i] = ratio < 0.02 ? 0 : r[i] * scale[i];
  }
  return poison == 0 ? worst : INFINITY;
}
