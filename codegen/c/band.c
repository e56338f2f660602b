/* The matrix `weights - shift L` of all species as a band, and its factors. It follows passes.c in one source.

   The unknowns of a node lie together, so at a point the band is a dense matrix. Rows are not exchanged, which keeps
   the digits of a small density beside a large one. */

typedef struct {
  long nodes, species, half; /* the band has `half` entries on each side of the diagonal */
  const long *places; /* of each node */
  long weights; /* their slot */
  const long *rows; /* for each pair of species, its row of the weights, or -1 */
  Stencil *const *stencils;
  const double *scales;
  const char *fixed; /* whether each species has a given value at each node */
  double *entries, *x; /* both have `half` rows of zeros before and after them, and `x` has two columns */
  long coupling_count;
  const struct {
    long row, column;
    const Stencil *matrix;
  } *couplings; /* the derivatives of terms that are not linear */
} Band;

static void fill_band(const Band *B, const double *weights, double shift) {
  const long m = B->species, width = 2 * B->half + 1;
  memset(B->entries, 0, B->nodes * m * width * sizeof(double));
  for (long a = 0; a < m; a++) {
    const Stencil *A = B->stencils[a];
    const double factor = shift * B->scales[a];
    for (long i = 0; i < B->nodes; i++) {
      double *diagonal = B->entries + (B->places[i] * m + a) * width + B->half;
      *diagonal = 1;
      if (B->fixed[a * B->nodes + i]) continue;
      for (long b = 0; b < m; b++)
        if (B->rows[a * m + b] >= 0) diagonal[b - a] = weights[B->rows[a * m + b] * B->nodes + i];
      if (!A) continue;
      *diagonal -= factor * A->diagonal[i];
      for (long j = A->starts[i]; j < A->starts[i + 1]; j++)
        diagonal[(B->places[A->columns[j]] - B->places[i]) * m] -= factor * A->off[j];
    }
  }
  for (long c = 0; c < B->coupling_count; c++) {
    const Stencil *A = B->couplings[c].matrix;
    const long a = B->couplings[c].row, b = B->couplings[c].column;
    for (long i = 0; i < B->nodes; i++) {
      double *centre = B->entries + (B->places[i] * m + a) * width + B->half + b - a;
      *centre -= shift * A->diagonal[i];
      for (long j = A->starts[i]; j < A->starts[i + 1]; j++)
        centre[(B->places[A->columns[j]] - B->places[i]) * m] -= shift * A->off[j];
    }
  }
}

/* L U, where U has ones on its diagonal, and that of L is stored inverted. Fails if a pivot is small beside the entries
   that it would multiply by each other. */
ALWAYS int factor_band(double *restrict entries, long n, const long half) {
  const long width = 2 * half + 1;
  int sound = 1;
  for (double *row = entries + half; row < entries + n * width; row += width) {
    row[0] = 1 / row[0];
    for (long j = 1; j <= half; j++) row[j] *= row[0];
    for (long i = 1; i <= half; i++) {
      double *below = row + i * (width - 1);
      sound &= fabs(below[0] * row[i]) <= 1e6 * (1 + fabs(below[i]));
      for (long j = 1; j <= half; j++) below[j] -= below[0] * row[j];
    }
  }
  return sound;
}

/* The nearest unknown comes last, so each waits for one operation only. While it does, the other columns go on. */
ALWAYS void substitute(const double *restrict entries, double *restrict x, long n, const long half, const long columns) {
  for (long i = 0; i < n; i++) {
    const double *row = entries + i * (2 * half + 1) + half;
    for (long c = 0; c < columns; c++) {
      double sum = x[i * columns + c] * row[0];
      for (long j = half; j > 0; j--) sum -= row[-j] * row[0] * x[(i - j) * columns + c];
      x[i * columns + c] = sum;
    }
  }
  for (long i = n - 1; i >= 0; i--) {
    const double *row = entries + i * (2 * half + 1) + half;
    for (long c = 0; c < columns; c++) {
      double sum = x[i * columns + c];
      for (long j = half; j > 0; j--) sum -= row[j] * x[(i + j) * columns + c];
      x[i * columns + c] = sum;
    }
  }
}

static int factor(const Band *B, const double *weights, double shift) {
  const long n = B->nodes * B->species;
  fill_band(B, weights, shift);
  switch (B->half) {
    case 1: return factor_band(B->entries, n, 1);
    case 2: return factor_band(B->entries, n, 2);
    case 3: return factor_band(B->entries, n, 3);
    default: return factor_band(B->entries, n, B->half);
  }
}

ALWAYS void solve_columns(const Band *B, const double *b, double *out, const long columns) {
  const long m = B->species, nodes = B->nodes, n = nodes * m;
  double *x = B->x;
  for (long a = 0; a < m; a++)
    for (long i = 0; i < nodes; i++)
      for (long c = 0; c < columns; c++) x[(B->places[i] * m + a) * columns + c] = b[c * n + a * nodes + i];
  memset(x + n * columns, 0, B->half * columns * sizeof(double));
  switch (B->half) {
    case 1: substitute(B->entries, x, n, 1, columns); break;
    case 2: substitute(B->entries, x, n, 2, columns); break;
    case 3: substitute(B->entries, x, n, 3, columns); break;
    default: substitute(B->entries, x, n, B->half, columns);
  }
  for (long a = 0; a < m; a++)
    for (long i = 0; i < nodes; i++)
      for (long c = 0; c < columns; c++) out[c * n + a * nodes + i] = x[(B->places[i] * m + a) * columns + c];
}

static void solve(const Band *B, long columns, const double *b, double *out) {
  const long n = B->nodes * B->species;
  for (; columns > 1; columns -= 2, b += 2 * n, out += 2 * n) solve_columns(B, b, out, 2);
  if (columns) solve_columns(B, b, out, 1);
}
