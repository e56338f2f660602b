/* The distance of points from the nearest of many facets: points, segments or triangles. See forms/maps/distance.py. */
double sqrt(double);
typedef double Point[3];

static inline double dot(const Point a, const Point b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
static inline void minus(const Point a, const Point b, Point out) {
  for (int k = 0; k < 3; k++) out[k] = a[k] - b[k];
}
static inline void cross(const Point a, const Point b, Point out) {
  for (int k = 0; k < 3; k++) out[k] = a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3];
}

/* These three give the square of the distance. */
static inline double from_box(const Point p, const Point box[2]) {
  Point gap;
  for (int k = 0; k < 3; k++) gap[k] = p[k] < box[0][k] ? box[0][k] - p[k] : p[k] > box[1][k] ? p[k] - box[1][k] : 0;
  return dot(gap, gap);
}
static inline double from_segment(const Point p, const Point a, const Point b) {
  Point edge, gap;
  minus(b, a, edge), minus(p, a, gap);
  const double along = dot(gap, edge), whole = dot(edge, edge), share = along <= 0 ? 0 : along >= whole ? 1 : along / whole;
  for (int k = 0; k < 3; k++) gap[k] -= share * edge[k];
  return dot(gap, gap);
}
static inline double from_facet(const Point p, const Point *corner, long corners) {
  if (corners < 3) return from_segment(p, corner[0], corner[corners - 1]);
  Point edge[3], normal, inward, gap;
  for (int j = 0; j < 3; j++) minus(corner[(j + 1) % 3], corner[j], edge[j]);
  cross(edge[0], edge[1], normal);
  /* The nearest point lies on an edge that has the point on its outer side, or else inside the triangle. */
  double least = -1;
  for (int j = 0; j < 3; j++) {
    cross(normal, edge[j], inward), minus(p, corner[j], gap);
    if (dot(inward, gap) > 0) continue;
    const double square = from_segment(p, corner[j], corner[(j + 1) % 3]);
    if (least < 0 || square < least) least = square;
  }
  return least >= 0 ? least : dot(gap, normal) * dot(gap, normal) / dot(normal, normal);
}

/* Box 1 holds all facets, box n holds the boxes 2n and 2n + 1, and box `facets + i` holds facet i. */
void distances(long count, const Point *points, long facets, long corners, const Point *corner, const Point (*boxes)[2],
               double *out) {
  long nearest = 0, waiting[128];
  for (long i = 0; i < count; i++) {
    /* The facet that was nearest to the last point rules out most boxes. */
    double least = from_facet(points[i], corner + nearest * corners, corners);
    long open = 0;
    for (waiting[open++] = 1; open;) {
      const long box = waiting[--open];
      if (from_box(points[i], boxes[box]) >= least) continue;
      if (box < facets) {
        const int second = from_box(points[i], boxes[2 * box + 1]) < from_box(points[i], boxes[2 * box]);
        waiting[open++] = 2 * box + !second, waiting[open++] = 2 * box + second;
        continue;
      }
      const double square = from_facet(points[i], corner + (box - facets) * corners, corners);
      if (square < least) least = square, nearest = box - facets;
    }
    out[i] = sqrt(least);
  }
}
