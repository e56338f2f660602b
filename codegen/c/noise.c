/* Random numbers that are computed from a counter, and the step of Itô noise. */

#if defined(VECTOR_MATH) && !defined(__clang__)
#define VECTOR __attribute__((const, simd("notinbranch")))
#else
#define VECTOR __attribute__((const))
#endif
VECTOR double log(double), cos(double);
__attribute__((const)) double exp(double), sqrt(double), fabs(double), log1p(double), erfc(double);

typedef unsigned long Bits;

/* SplitMix64 (Steele, Lea and Flood, 2014), read at any place in its sequence. */
ALWAYS Bits bits(Bits start, Bits place) {
  Bits z = start + place * 0x9E3779B97F4A7C15;
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
  z = (z ^ z >> 27) * 0x94D049BB133111EB;
  return z ^ z >> 31;
}

/* It is neither 0 nor 1. Each step has a sequence of its own, and a negative one stands for that of `start` itself. */
ALWAYS double uniform(Bits start, long step, Bits place) {
  return ((long)(bits(step < 0 ? start : bits(start, step), place) >> 12) + 0.5) / 0x1p52;
}

/* All `n` numbers have the first start if `stride` is 0, and each has its own if it is 1. */
void uniforms(long n, const Bits *starts, long stride, long step, const long *places, double *out) {
  for (long i = 0; i < n; i++) out[i] = uniform(starts[i * stride], step, places[i]);
}

/* By Box and Muller's method, in whole chunks, so that a number does not depend on where it stands. */
void normals(long n, const Bits *starts, long stride, long step, const long *places, double *out) {
  enum { WIDTH = 32 };
  for (long first = 0; first < n; first += WIDTH) {
    double a[WIDTH], b[WIDTH];
    for (long j = 0; j < WIDTH; j++) {
      const long i = least(first + j, n - 1);
      a[j] = uniform(starts[i * stride], step, 2 * places[i]);
      b[j] = uniform(starts[i * stride], step, 2 * places[i] + 1);
    }
#pragma omp simd
    for (long j = 0; j < WIDTH; j++) a[j] = sqrt(-2 * log(a[j])) * cos(6.283185307179586 * b[j]);
    for (long j = 0; j < least(WIDTH, n - first); j++) out[first + j] = a[j];
  }
}

/* A sum of plane waves. The five rows of `table` hold their heights, their phases, and their wave vectors. */
void waves(long n, long dimension, const double *points, long count, const double (*table)[count], double *out) {
  for (long i = 0; i < n; i++, points += dimension) {
    const double x = points[0], y = dimension > 1 ? points[1] : 0, z = dimension > 2 ? points[2] : 0;
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long m = 0; m < count; m++)
      sum += table[0][m] * cos(table[1][m] + table[2][m] * x + table[3][m] * y + table[4][m] * z);
    out[i] = sum;
  }
}

/* A factor with the mean 1 and the standard deviation `c` that may be exactly 0, from a normal number. This is
   Andersen's quadratic-exponential law (2008), which follows Feller's branching diffusion closely. */
ALWAYS double branching(double c, double z) {
  if (c < 1e-8) return 1 + c * z;
  const double ratio = 2 / (c * c);
  if (c < 1) {
    const double square = ratio - 1 + sqrt(ratio * (ratio - 1)), root = sqrt(square) + z;
    return root * root / (1 + square);
  }
  const double survival = 2 / (1 + c * c), tail = erfc(z * 0.7071067811865476) / 2;
  return tail < survival ? log(survival / tail) / survival : 0;
}

/* The densities after noise of the span `k`. Their mean is `old`, whichever law they are drawn from.

   The rows of `amplitude` hold its value, and those that it would have at the densities 0, 1e-100 and 1e-50. They tell
   whether it vanishes with the density, and whether it does so like a root. A lognormal law is the exact flow of a
   linear amplitude, unless it is `matched` to the variance of the other laws. */
void disturb(long n, const double *old, const double (*amplitude)[n], const double *spread, double k,
             const double *normal, long stride, long matched, double *out) {
  for (long i = 0; i < n; i++) {
    const double u = old[i], sd = spread[i] ? amplitude[0][i] * spread[i] * sqrt(k) : 0, z = normal[i * stride];
    if (amplitude[1][i] != 0 || u == 0 || sd == 0 || sd - sd != 0) {
      out[i] = u + sd * z;
      continue;
    }
    const double c = fabs(sd / u), push = (sd < 0) == (u < 0) ? z : -z;
    if (fabs(amplitude[2][i]) > 3e-50 * fabs(amplitude[3][i])) out[i] = u * branching(c, push);
    else {
      const double width = matched ? sqrt(log1p(c * c)) : c;
      out[i] = u * exp(width * (push - width / 2));
    }
  }
}
