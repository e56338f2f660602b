/* Plays a tape at many moments of a trail. It follows tape.c in one source. */

/* As the columns of a table of moments in replay.py. */
typedef struct {
  double earliest, latest, time, length, first, share;
} Moment;

/* At moment n a slot stands for row `index[n]` of an array, or without an index for row n. */
typedef struct {
  char *rows;
  long stride;
  const long *index;
} Binding;

/* What stays from call to call. The first `scalars` of `targets` are registers, and the other `slots` are bound. */
typedef struct {
  const Instruction *instructions;
  long nodes;
  const Stencil *neighbours;
  const long *targets;
  long scalars, slots;
  const Binding *bindings;
} Replay;

/* From moment n to before `stop`. A row of `table` holds the earliest and the latest time, and then the scalars.
   Returns the moment that it has reached, which is `stop` unless a matrix could not be factorised. */
long replay(const Replay *r, const Tables *tables, const double *table, long n, long stop, long stride) {
  const Tape tape = {.nodes = r->nodes, .neighbours = r->neighbours};
  tables->registers[ONE] = 1;
  for (; n != stop; n += stride) {
    const double *row = table + n * (2 + r->scalars);
    for (long j = 0; j < r->scalars; j++) tables->registers[r->targets[j]] = row[2 + j];
    for (long j = 0; j < r->slots; j++) {
      const Binding *one = r->bindings + j;
      tables->slots[r->targets[r->scalars + j]] = (double *)(one->rows + one->stride * (one->index ? one->index[n] : n));
    }
    if (!play(r->instructions, &tape, tables, &(Progress){.earliest = row[0], .latest = row[1]})) break;
  }
  return n;
}

/* A moment without a length for each of `times`, which are in order, and the step in which it lies. */
void moments_at(long count, const double (*spans)[4], long n, const double *times, Moment *table, long *steps) {
  for (long j = 0, step = 0; j < n; j++) {
    const double t = times[j], inside = smaller(larger(t, spans[0][0]), spans[count - 1][0]);
    while (step + 1 < count && spans[step + 1][0] <= inside) step++;
    table[j] = (Moment){t, t, t, 0, (inside - spans[step][0]) / spans[step][1], 0}, steps[j] = step;
  }
}

/* The steps, cut at `times`, which are in order. Returns the number of pieces, of which the last has no length. */
long moments_between(long count, const double (*spans)[4], long n, const double *times, Moment *table, long *steps,
                     double margin) {
  long found = 0;
  for (long j = 0, step = 0; step < count; step++) {
    const double start = spans[step][0], k = spans[step][1], end = step + 1 < count ? spans[step + 1][0] : start;
    double t = start, next;
    do {
      while (j < n && times[j] <= t) j++;
      next = j < n ? smaller(times[j], end) : end;
      table[found] = (Moment){t * (1 + margin) + 1e-300, next * (1 - margin), t, next - t, (t - start) / k, (next - t) / k};
      steps[found++] = step;
    } while ((t = next) < end);
  }
  return found;
}
