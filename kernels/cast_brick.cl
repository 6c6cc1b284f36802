// A packet of 4 x 4 rays against a brick.
//
// Near the bottom of the tree each ray meets other voxels than its neighbours, so a shared descent
// would leave most lanes idle. In a brick each lane steps through its own cells, without a load.
// The stepping is that of Amanatides and Woo, "A Fast Voxel Traversal Algorithm for Ray Tracing",
// 1987.

typedef struct {
    Vectors rays;  // the inverses of their unit directions; or, if they are parallel, their origins
    Floats depth;  // of the nearest hit so far; zero for a lane without a ray
    Uints voxel;
#if HAS_CONTOURS
    Vectors directions;  // unless they are parallel
#endif
} Packet;

// A lane's cursor holds its cell in the low byte, plus 64 so that a step out cannot borrow. Above
// that, each axis counts its cells passed in four bits; a count of 4 means the ray has left.
#define CURSOR_START 64
#define CURSOR_OUTSIDE 0x44400

typedef struct {
    Floats origin, inverse;
    Floats enter, leave;  // the faces of the brick's tight box
    Floats pace;          // the distance from one plane of cells to the next
    Floats next;          // to the next plane
    Ints step;            // what crossing it adds to the cursor
} Axis;

INLINE void cross_faces(Axis* axis, float low, float high)
{
    Floats a = (low - axis->origin) * axis->inverse, b = (high - axis->origin) * axis->inverse;
    axis->enter = MIN(a, b);
    axis->leave = MAX(a, b);
}

// Find the first cell by bisection. Comparing distances, rather than rounding a position, stays
// consistent with the later steps even for a ray that runs along a plane.
INLINE void start_axis(Axis* axis, Ints* cursor, const Floats* t, float low, float high,
                       float cell_size, int stride, int count)
{
    Ints backwards = axis->inverse < 0.0f;
    Floats face = ((backwards ? (Floats)high : (Floats)low) - axis->origin) * axis->inverse;
    axis->pace = ABS(axis->inverse) * cell_size;
    axis->step = backwards ? (Ints)(count - stride) : (Ints)(count + stride);
    Floats middle = face + 2 * axis->pace;
    Ints past_middle = middle <= *t;
    Floats quarter = (past_middle ? middle : face) + axis->pace;
    Ints past_quarter = quarter <= *t;
    axis->next = past_quarter ? quarter + axis->pace : quarter;
    *cursor +=
        (backwards & 3 * stride) + (past_middle & 2 * axis->step) + (past_quarter & axis->step);
}

INLINE void step_axis(Axis* axis, Ints* cursor, const Floats* t)
{
    Ints crosses = axis->next <= *t;
    axis->next = crosses ? axis->next + axis->pace : axis->next;
    *cursor += axis->step & crosses;
}

// The addresses of the voxels in these cells.
INLINE void find_voxels(Uints* voxels, const Brick* brick, const Ints* cursor)
{
    Uints cell = AS_UINTS(*cursor);
    Uints morton = (cell & 0x01) | (cell & 0x02) << 2 | (cell & 0x04) >> 1 | (cell & 0x08) << 1
                   | (cell & 0x10) >> 2;
    uint low = (uint)brick->ranks, high = (uint)(brick->ranks >> 32);
    Ints upper = (cell & 0x20) != 0;
    Uints n = (upper ? (Uints)high : (Uints)low) & ~((Uints)~0u << morton);
    n -= n >> 1 & 0x55555555;  // count the bits in pairs, nibbles, then bytes
    n = (n & 0x33333333) + (n >> 2 & 0x33333333);
    n = ((n + (n >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24;
    *voxels = n + (upper ? (Uints)(brick->first + popcount(low)) : (Uints)brick->first);
}

#if HAS_CONTOURS
// Keeps those of the lanes in `stops` that meet their leaf's contour, and moves `t` on to it.
INLINE void stop_at_contours(Ints* stops, Floats* t, const Brick* brick, const Ints* cursor,
                             const Vectors* origin, const Vectors* direction, const Floats* leave)
{
    Uints words;
    look_up(&words, brick->contours, cursor);
    Vectors centre = {TO_FLOATS(*cursor & 3) + (brick->low.x + 0.5f) - origin->x,
                      TO_FLOATS(*cursor >> 2 & 3) + (brick->low.y + 0.5f) - origin->y,
                      TO_FLOATS(*cursor >> 4 & 3) + (brick->low.z + 0.5f) - origin->z};
    meet_contours(stops, &words, &centre, direction, t, leave);
}
#endif

// A finer voxel on the face of a coarser hit has the same depth but for rounding. This margin, some
// 30 roundings, leaves the hit to the coarser one, which the ray met first.
#define CLEARLY_NEARER (1 - 0x1p-19f)

// A voxel stops a ray only from the distance `*from` on, if that is given. Parallel rays have the
// direction `*shared`, and only they meet contours here. All three choices are constants at each
// call.
INLINE void cast_brick(Packet* packet, const Brick* brick, const Floats* from, const float3* shared,
                       bool has_contours)
{
    Axis x = {0, packet->rays.x}, y = {0, packet->rays.y}, z = {0, packet->rays.z};
    if (shared) {
        float3 inverse = 1 / *shared;
        x = (Axis){packet->rays.x, inverse.x}, y = (Axis){packet->rays.y, inverse.y};
        z = (Axis){packet->rays.z, inverse.z};
    }
    cross_faces(&x, brick->tight_low.x, brick->tight_high.x);
    cross_faces(&y, brick->tight_low.y, brick->tight_high.y);
    cross_faces(&z, brick->tight_low.z, brick->tight_high.z);
    Floats t = MAX(MAX(x.enter, y.enter), MAX(z.enter, 0.0f));
    Floats end = MIN(MIN(x.leave, y.leave), MIN(z.leave, packet->depth * CLEARLY_NEARER));
    Ints flying = t < end;
    if (!ANY(flying)) return;

    Ints cursor = CURSOR_START, hits = 0, last = 0;
    start_axis(&x, &cursor, &t, brick->low.x, brick->high.x, brick->cell_size, 1, 1 << 8);
    start_axis(&y, &cursor, &t, brick->low.y, brick->high.y, brick->cell_size, 4, 1 << 12);
    start_axis(&z, &cursor, &t, brick->low.z, brick->high.z, brick->cell_size, 16, 1 << 16);

    // All lanes step on, whether or not they have hit, so that no step waits for a test. A flying
    // lane counts up a cell in each turn, and is outside after ten.
    uint low = (uint)brick->cells, high = (uint)(brick->cells >> 32);
    Floats depth = packet->depth;
    while (true) {
        Uints cells = (cursor & 0x20) != 0 ? (Uints)high : (Uints)low;
        Ints stops = flying & ((cells >> AS_UINTS(cursor) & 1) != 0);
        if (from) stops &= t >= *from;
        Floats next = MIN(MIN(x.next, y.next), z.next);
#if HAS_CONTOURS
        if (has_contours && ANY(stops)) {
            Vectors origin = {x.origin, y.origin, z.origin};
            Vectors direction = {shared->x, shared->y, shared->z};
            Floats leave = MIN(next, end);
            stop_at_contours(&stops, &t, brick, &cursor, &origin, &direction, &leave);
        }
#endif
        hits |= stops, last = stops ? cursor : last, depth = stops ? t : depth;
        step_axis(&x, &cursor, &next), step_axis(&y, &cursor, &next), step_axis(&z, &cursor, &next);
        flying &= ~stops & (next < end) & ((cursor & CURSOR_OUTSIDE) == 0);
        if (!ANY(flying)) break;
        t = next;
    }
    Uints voxels;
    find_voxels(&voxels, brick, &last);
    packet->depth = depth, packet->voxel = hits ? voxels : packet->voxel;
}
