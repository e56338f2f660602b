/* A generated formula that compiled code calls by itself. It finds its arrays and its changing scalars in two tables,
   so states can change places, and time can pass, without Python. */

typedef void (*Formula)(long count, double *const *arrays, const double *scalars);

typedef struct {
  double **slots;
  double *registers;
} Tables;

/* An array starts `offset` values into a slot. In a wavefront it moves on by the segment's offset of this `kind`. */
typedef struct {
  long slot, offset, kind;
} Source;

typedef struct {
  Formula formula;
  long count, changing;
  const Source *sources;
  const long (*copies)[2]; /* the place of each changing scalar, and its register */
  double **arrays, *scalars;
} Call;

static inline void find_arrays(const Call *call, const Tables *tables) {
  for (long j = 0; j < call->count; j++)
    call->arrays[j] = tables->slots[call->sources[j].slot] + call->sources[j].offset;
}

static inline void find_scalars(const Call *call, const Tables *tables) {
  for (long j = 0; j < call->changing; j++) call->scalars[call->copies[j][0]] = tables->registers[call->copies[j][1]];
}

static inline long least(long a, long b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

#define ALWAYS static inline __attribute__((always_inline))
