/* Arithmetic with an exponent that cannot overflow: a number is m * 2^e. It is models/extended.py in C.
   Generated code falls back on it at the few nodes where plain arithmetic may have failed. */
#ifdef __clang__
#define RARE static __attribute__((noinline, unused, optnone))
#else
#define RARE static __attribute__((noinline, unused, optimize("O0")))
#endif
double frexp(double, int *), ldexp(double, int), exp2(double), log2(double);

typedef struct {
  double m, e;
} Extended;

static inline double untrusted(double x) { return fabs(x) < TRUSTED && fabs(x) > 1 / TRUSTED ? 0 : 1; }

RARE Extended x_number(double m, double e) {
  int shift = 0;
  const double fraction = frexp(m, &shift);
  return shift > 256 || shift < -256 ? (Extended){fraction, e + shift} : (Extended){m, m == 0 ? 0 : e};
}
RARE double x_scaled(double m, double shift) { return ldexp(m, shift > 3000 ? 3000 : shift > -3000 ? shift : -3000); }
RARE double x_plain(Extended a) { return x_scaled(a.m, a.e); }
RARE Extended x_multiply(Extended a, Extended b) { return x_number(a.m * b.m, a.e + b.e); }
RARE double x_common_exponent(Extended a, Extended b) { return a.m == 0 ? b.e : b.m == 0 || a.e > b.e ? a.e : b.e; }
RARE Extended x_add(Extended a, Extended b) {
  const double e = x_common_exponent(a, b);
  return x_number(x_scaled(a.m, a.e - e) + x_scaled(b.m, b.e - e), e);
}
/* A number with the sign of a - b. */
RARE double x_difference(Extended a, Extended b) { return x_add(a, (Extended){-b.m, b.e}).m; }
RARE Extended x_off_zero(Extended a) { return a.m == 0 ? x_number(TINY, 0) : a; }

RARE Extended x_power_of_two(double y) {
  y = y > 1e300 ? 1e300 : y < -1e300 ? -1e300 : y;
  return (Extended){exp2(y - floor(y)), floor(y)};
}
RARE Extended x_exp(Extended a) {
  const double z = x_plain(a);
  return fabs(z) < 700 ? x_number(exp(z), 0) : x_power_of_two(z * 1.4426950408889634);
}
RARE Extended x_log(Extended a) { return x_number(log(a.m) + a.e * 0.6931471805599453, 0); }
RARE Extended x_pow(Extended a, Extended exponent) {
  const double p = x_plain(exponent), orders = p * log2(fabs(a.m));
  const Extended head = fabs(orders) < 900 || a.m == 0
                            ? x_number(pow(a.m, p), 0)
                            : x_multiply((Extended){pow(a.m < 0 ? -1 : 1, p), 0}, x_power_of_two(orders));
  return x_multiply(head, x_power_of_two(p * a.e));
}
RARE Extended x_density_log(Extended a) { return a.m < 0 ? (Extended){0, 0} : x_log(x_off_zero(a)); }
RARE Extended x_density_pow(Extended a, Extended exponent) {
  const double p = x_plain(exponent);
  return a.m < 0 && p != floor(p) ? (Extended){0, 0} : x_pow(p < 0 ? x_off_zero(a) : a, exponent);
}

/* A function that is its argument near zero, and `if_huge` where it would overflow. */
RARE Extended x_like_identity(double (*function)(double), Extended (*if_huge)(Extended), Extended a) {
  const double x = x_plain(a), value = function(x);
  return fabs(x) < 1e-100 ? a : if_huge && value > 1.7e308 ? if_huge(a) : x_number(value, 0);
}

/* A function that depends on the ratio and the signs of its arguments alone. */
RARE Extended x_ratio_of(double (*function)(double, double), Extended a, Extended b) {
  const double e = x_common_exponent(a, b);
  return x_number(function(x_scaled(a.m, a.e - e), x_scaled(b.m, b.e - e)), 0);
}
