/* Newton's method at every node, for a few unknowns a node. It follows passes.c in one source.

   The formula's outputs are the m residuals, then the distinct entries of the Jacobian. `entries` gives the
   output of each of its m by m places. The unknowns are the formula's last m arrays.
   A node is done when each change is below tolerance * (abs(unknown) + offset). */

enum { QUICK_ITERATIONS = 10, CAREFUL_ITERATIONS = 300 };

/* Gaussian elimination on node i. The residuals become the Newton correction. */
ALWAYS void eliminate_of_size(const long m, const int *entries, double *const *r, long i) {
  double J[m][m + 1];
  for (long a = 0; a < m; a++)
    for (long b = 0; b <= m; b++) J[a][b] = r[b < m ? entries[a * m + b] : a][i];
  for (long k = 0; k < m; k++) {
    long best = k;
    for (long a = k + 1; a < m; a++) best = fabs(J[a][k]) > fabs(J[best][k]) ? a : best;
    for (long b = k; best != k && b <= m; b++) {
      const double kept = J[k][b];
      J[k][b] = J[best][b], J[best][b] = kept;
    }
    for (long a = k + 1; a < m; a++) {
      const double factor = J[a][k] / J[k][k];
      for (long b = k + 1; b <= m; b++) J[a][b] -= factor * J[k][b];
    }
  }
  for (long k = m - 1; k >= 0; k--) {
    for (long b = k + 1; b < m; b++) J[k][m] -= J[k][b] * J[b][m];
    r[k][i] = J[k][m] /= J[k][k];
  }
}

static void eliminate(long m, const int *entries, double *const *r, long i) {
  if (m == 2) eliminate_of_size(2, entries, r, i);
  else eliminate_of_size(m, entries, r, i);
}

static void point_at(const Pass *p, long node, double **arrays) {
  for (long j = 0; j < p->count; j++) arrays[j] = j < p->outputs ? p->work + j * CHUNK : p->arrays[j] + node;
}

static double residual_at(const Pass *p, double **arrays, double z) {
  *arrays[p->count - 1] = z;
  p->formula(1, arrays, p->scalars);
  return *arrays[0];
}

/* One unknown: walk downhill until the residual changes sign, then halve the bracket to the last digit. */
static int bisect(const Pass *p, double **arrays, double offset) {
  double near = *arrays[p->count - 1], far = near;
  const double first = residual_at(p, arrays, near), sign = first > 0 ? 1 : -1;
  if (first == 0 || first != first) return first == 0;
  double stride = smaller(fabs(first), larger(fabs(near) + offset, 1e-300) / 4), value = first;
  for (int i = 0; sign * value > 0; i++, stride *= 2) {
    if (i > 1100) return 0;
    near = far, far -= sign * stride, value = residual_at(p, arrays, far);
  }
  for (double middle = (near + far) / 2; middle != near && middle != far; middle = (near + far) / 2) {
    if (!isfinite(middle)) return 0;
    if (sign * residual_at(p, arrays, middle) > 0) near = middle; else far = middle;
  }
  /* At a pole the residual changes sign too, but it has grown. */
  return fabs(residual_at(p, arrays, near)) <= fabs(first);
}

/* Several unknowns: Newton's method with short steps, which follows the root that lies nearest. */
static int creep(const Pass *p, long m, const int *entries, double **arrays, double tolerance, double offset) {
  double **z = arrays + p->count - m;
  for (int iteration = 0; iteration < CAREFUL_ITERATIONS; iteration++) {
    p->formula(1, arrays, p->scalars);
    eliminate(m, entries, arrays, 0);
    double length = 1;
    int done = 1;
    for (long a = 0; a < m; a++) {
      const double size = fabs(*z[a]) + offset, change = fabs(*arrays[a]);
      done &= change <= tolerance * size;
      if (size > 0 && change > size / 2) length = smaller(length, size / 2 / change);
    }
    for (long a = 0; a < m; a++) *z[a] -= length * *arrays[a];
    if (done) return 1;
  }
  return 0;
}

/* Returns the number of iterations, or -1 if a node has no root that can be found. */
long nodal_roots(const Pass *p, long m, const int *entries, double tolerance, double offset) {
  double *arrays[p->count], **z = arrays + p->count - m, *guess = p->work + p->outputs * CHUNK, open[CHUNK];
  long most = 0;
  for (long lo = 0; lo < p->n; lo += CHUNK) {
    const long count = least(CHUNK, p->n - lo);
    point_at(p, lo, arrays);
    for (long a = 0; a < m; a++) memcpy(guess + a * CHUNK, z[a], count * sizeof(double));
    long iterations = 0;
    for (double left = 1; left > 0 && iterations < QUICK_ITERATIONS; iterations++) {
      p->formula(count, arrays, p->scalars);
      if (m == 1) for (long i = 0; i < count; i++) arrays[0][i] = arrays[0][i] == 0 ? 0 : arrays[0][i] / arrays[1][i];
      else for (long i = 0; i < count; i++) eliminate(m, entries, arrays, i);
      left = 0;
      memset(open, 0, count * sizeof(double));
      for (long a = 0; a < m; a++)
#pragma omp simd reduction(+ : left)
        for (long i = 0; i < count; i++) {
          z[a][i] -= arrays[a][i];
          open[i] += fabs(arrays[a][i]) - tolerance * (fabs(z[a][i]) + offset) <= 0 ? 0 : 1;
          left += open[i];
        }
    }
    most = iterations > most ? iterations : most;
    for (long i = 0; i < count; i++) {
      if (open[i] == 0) continue;
      point_at(p, lo + i, arrays);
      for (long a = 0; a < m; a++) *z[a] = guess[a * CHUNK + i];
      if (!(m == 1 ? bisect(p, arrays, offset) : creep(p, m, entries, arrays, tolerance, offset))) return -1;
    }
  }
  return most;
}
