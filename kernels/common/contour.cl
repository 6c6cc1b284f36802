// A leaf's contour: the slab across its stored normal that holds all geometry of its cell. It is
// that of Laine and Karras, "Efficient Sparse Voxel Octrees", 2010, for the leaves alone.
//
// With a normal as it is unfolded, a cell spans OCTAHEDRAL_SCALE. That is cut into CONTOUR_STEPS.
// The first byte counts the steps below the slab, and the second all steps outside it.
//
// A leaf with a crease has two faces within that slab, and each has a thin slab of its own. The
// first may end at the second. So an edge is sharp whether it is convex or concave.

#define CONTOUR_STEP ((float)OCTAHEDRAL_SCALE / CONTOUR_STEPS)
#define LOWER_SIDE(below) (((below) - CONTOUR_STEPS / 2) * CONTOUR_STEP)
#define THICKNESS_OF(outside) ((CONTOUR_STEPS - (outside)) * CONTOUR_STEP)

// Narrows a ray's way through a cell to the slab. `middle` is the height of the cell's centre along
// the normal, above the ray's origin, and `rate` the ray's climb for each unit of distance.
#define CUT_TO_SLAB(Type, enter, leave, middle, rate, below, outside)                \
    do {                                                                             \
        Type low = (middle) + LOWER_SIDE(below), high = low + THICKNESS_OF(outside); \
        Type pace = 1 / ((rate) + TINY), a = low * pace, b = high * pace;            \
        enter = MAX(enter, MIN(a, b)), leave = MIN(leave, MAX(a, b));                \
    } while (0)

// Moves `enter` on to the nearer of a crease's faces, or to infinity. `BYTES` turns a byte of the
// word into a Type. Where the first face goes on past the second, its cut moves out of the cell.
#define CUT_TO_FACES(Type, BYTES, enter, leave, middles, rates, crease)                           \
    do {                                                                                          \
        Type below = BYTES(crease & (CONTOUR_STEPS - 1), 0), outside = BYTES(crease, 1);          \
        Type lower = BYTES(~crease & ENDS_BELOW, 0), higher = BYTES(~crease & ENDS_ABOVE, 0);     \
        Type first = enter, first_end = leave, second = enter, second_end = leave;                \
        CUT_TO_SLAB(Type, first, first_end, middles[0], rates[0], BYTES(crease, 2),               \
                    BYTES(crease, 3));                                                            \
        CUT_TO_SLAB(Type, first, first_end, middles[1], rates[1], below - lower,                  \
                    outside - lower - higher);                                                    \
        CUT_TO_SLAB(Type, second, second_end, middles[1], rates[1], below, outside);              \
        first = first <= first_end ? first : INFINITY;                                            \
        enter = ((second <= second_end) & (second < first)) ? second : first;                     \
    } while (0)

#define ONE_BYTE(word, i) ((float)((word) >> 8 * (i) & 0xFF))

// A leaf's normal in the low two bytes, and its contour in the others.
INLINE uint contour_word(__global const uchar* record)
{
    return read_bytes(record + NORMAL_OFFSET, 2) | read_bytes(record + CONTOUR_OFFSET, 2) << 16;
}

// The slabs of a leaf's second and first face, or zero if it has no crease.
INLINE uint crease_word(__global const uchar* record)
{
#ifdef CREASE_OFFSET
    return read_bytes(record + CREASE_OFFSET + 2, 4);
#else
    return 0;
#endif
}

INLINE uint second_normal(__global const uchar* record)
{
#ifdef CREASE_OFFSET
    return read_bytes(record + CREASE_OFFSET, 2);
#else
    return 0;
#endif
}

// For one ray. `centre` is the cell's, from the ray's origin.
INLINE bool meets_contour(__global const uchar* record, float3 centre, float3 direction,
                          float* depth, float leave)
{
    uint word = contour_word(record), crease = crease_word(record);
    float3 normal = unfolded(word);
    float middle = DOT(normal, centre), rate = DOT(normal, direction), enter = *depth;
    CUT_TO_SLAB(float, enter, leave, middle, rate, ONE_BYTE(word, 2), ONE_BYTE(word, 3));
    if (crease) {
        normal = unfolded(second_normal(record));
        float middles[] = {middle, DOT(normal, centre)}, rates[] = {rate, DOT(normal, direction)};
        CUT_TO_FACES(float, ONE_BYTE, enter, leave, middles, rates, crease);
    }
    *depth = enter;
    return enter <= leave;
}

// One leaf's slabs, from some point.
typedef struct {
    uint word, crease;
    float3 normals[2];
    float middles[2];  // the heights of the cell's centre along those
} Contour;

INLINE void read_contour(Contour* contour, __global const uchar* record, float3 centre)
{
    contour->word = contour_word(record), contour->crease = crease_word(record);
    contour->normals[0] = unfolded(contour->word);
    contour->normals[1] = contour->crease ? unfolded(second_normal(record)) : 0;
    for (int i = 0; i < 2; i++) contour->middles[i] = DOT(contour->normals[i], centre);
}

// For the rays of all lanes and one leaf. A ray misses if it then leaves before it enters. The
// `origin` may be null, for rays from the contour's own point.
INLINE void meet_contour(Floats* enter, Floats* leave, const Contour* leaf, const Vectors* origin,
                         const Vectors* direction)
{
#define MIDDLE(i) (leaf->middles[i] - (origin ? DOT(*origin, leaf->normals[i]) : 0))
    Floats middle = MIDDLE(0), rate = DOT(*direction, leaf->normals[0]);
    CUT_TO_SLAB(Floats, *enter, *leave, middle, rate, ONE_BYTE(leaf->word, 2),
                ONE_BYTE(leaf->word, 3));
    if (!leaf->crease) return;
    Floats middles[] = {middle, MIDDLE(1)}, rates[] = {rate, DOT(*direction, leaf->normals[1])};
    CUT_TO_FACES(Floats, ONE_BYTE, *enter, *leave, middles, rates, leaf->crease);
}

// The creases of the leaves of all lanes.
typedef struct {
    Uints words;
    Vectors normal;  // of the second faces, as it is unfolded
} Creases;

// Returns whether any lane has one.
INLINE bool read_creases(Creases* creases, Tree tree, const Records* records)
{
#ifdef CREASE_OFFSET
    read_field(&creases->words, tree, records, CREASE_OFFSET + 2, 4);
    Ints has_crease = creases->words != 0;
    if (!ANY(has_crease)) return false;
    Uints codes;
    read_field(&codes, tree, records, CREASE_OFFSET, 2);
    unfold_normals(&creases->normal, &codes);
    return true;
#else
    return false;
#endif
}

// For all lanes, each in a leaf of its own. Those that miss it are cleared in `hits`. `creases` may
// be null.
INLINE void meet_contours(Ints* hits, const Uints* words, const Creases* creases,
                          const Vectors* centre, const Vectors* direction, Floats* enter,
                          const Floats* cell_leave)
{
    Vectors normal;
    unfold_normals(&normal, words);
    Floats middle = DOT(normal, *centre), rate = DOT(normal, *direction), leave = *cell_leave;
    CUT_TO_SLAB(Floats, *enter, leave, middle, rate, BYTE(*words, 2), BYTE(*words, 3));
    if (creases) {
        Floats middles[] = {middle, DOT(creases->normal, *centre)}, depth = *enter;
        Floats rates[] = {rate, DOT(creases->normal, *direction)};
        CUT_TO_FACES(Floats, BYTE, depth, leave, middles, rates, creases->words);
        *enter = creases->words != 0 ? depth : *enter;
    }
    *hits &= *enter <= leave;
}

// How far a point lies from that side of a slab which faces its ray.
#define OFF_SIDE(point, ray, normal, below, outside) \
    ABS(DOT(point, normal) - LOWER_SIDE(below)       \
        - (DOT(ray, normal) < 0.0f ? THICKNESS_OF(outside) : (Floats)0))

// Which of some hits lie on the second face of a crease. `point` is counted from the cell's centre,
// and `normal` is the first face's, as it is unfolded.
INLINE void find_second_faces(Ints* is_second, const Creases* creases, const Vectors* normal,
                              const Vectors* point, const Vectors* ray)
{
    Uints words = creases->words;
    Floats below = BYTE(words & (CONTOUR_STEPS - 1), 0);
    Floats first = OFF_SIDE(*point, *ray, *normal, BYTE(words, 2), BYTE(words, 3));
    Floats second = OFF_SIDE(*point, *ray, creases->normal, below, BYTE(words, 1));
    // The two sides of a thin sheet lie as near, and then the one that faces the ray is taken.
    first += DOT(*ray, *normal) < 0.0f ? (Floats)0 : CONTOUR_STEP / 4;
    second += DOT(*ray, creases->normal) < 0.0f ? (Floats)0 : CONTOUR_STEP / 4;
    *is_second = (words != 0) & (second < first);
}
