// The rays of all lanes against a brick.
//
// Near the bottom of the tree each ray meets other voxels than its neighbours, so a shared descent
// would leave most lanes idle. In a brick each lane steps through its own cells, without a load.
// The stepping is that of Amanatides and Woo, "A Fast Voxel Traversal Algorithm for Ray Tracing",
// 1987.

typedef struct {
    Vectors each;  // the inverses of their unit directions; or, if they are parallel, their origins
    Floats depth;  // of the nearest hit so far; zero for a lane without a ray
    Uints voxel;
} Rays;

// A lane's cursor holds its cell in the low byte, plus 64 so that a step out cannot borrow. Above
// that, each axis counts its cells passed in four bits; a count of 4 means the ray has left. The
// top two bits hold the cell's layer again, so the sign tells in which word of the brick it lies.
#define CURSOR_START 64
#define CURSOR_OUTSIDE 0x44400
#define CURSOR_STRIDES ((uint4)(1, 4, 16 | 1 << 30, 0))
#define CURSOR_COUNTS ((uint4)(1 << 8, 1 << 12, 1 << 16, 0))

// A brick as rays meet it whose directions have the same signs.
typedef struct {
    float4 near, far;  // the faces of its tight box
    float4 face;       // the first of its own
    float4 pace;       // the way from one plane of cells to the next
    uint4 step;        // what crossing a plane adds to the cursor
    uint start;        // the cursor in the nearest corner
} Course;

INLINE Course course_through(const Brick* brick, uint backward_axes)
{
    int4 backwards = UPPER_SIDES[backward_axes];
    uint4 start = backwards ? 3 * CURSOR_STRIDES : 0;
    return (Course){backwards ? brick->tight_high : brick->tight_low,
                    backwards ? brick->tight_low : brick->tight_high,
                    backwards ? brick->high : brick->low,
                    backwards ? (float4)-brick->cell_size : brick->cell_size,
                    CURSOR_COUNTS + (backwards ? -CURSOR_STRIDES : CURSOR_STRIDES),
                    CURSOR_START + start.x + start.y + start.z};
}

typedef struct {
    Floats origin, inverse;
    Floats pace;  // the distance from one plane of cells to the next
    Floats next;  // to the next plane
    uint step;
} Axis;

#define CROSSING(axis, planes) (((planes).axis - axis.origin) * axis.inverse)

// Find the first cell by bisection. Comparing distances, rather than rounding a position, stays
// consistent with the later steps even for a ray that runs along a plane.
INLINE void start_axis(Axis* axis, Uints* cursor, const Floats* t, float face, float pace,
                       uint step, bool are_parallel)
{
    axis->pace = pace * axis->inverse, axis->step = step;
    Floats first = (face - axis->origin) * axis->inverse, middle = first + 2 * axis->pace;
    Ints past_middle = middle <= *t;
    Floats quarter = (past_middle ? middle : first) + axis->pace;
    Ints past_quarter = quarter <= *t;
    axis->next = quarter + AS_FLOATS(past_quarter & AS_INTS(axis->pace));
    // A whole row of parallel rays may run along the brick's far face, and rounding must not take
    // them out early. So they leave the last layer only where the box ends.
    if (are_parallel) axis->next = (past_middle & past_quarter) ? INFINITY : axis->next;
    *cursor += (AS_UINTS(past_middle) & 2 * step) + (AS_UINTS(past_quarter) & step);
}

INLINE void step_axis(Axis* axis, Uints* cursor, const Floats* t)
{
    Ints crosses = axis->next <= *t;
    axis->next += AS_FLOATS(crosses & AS_INTS(axis->pace));
    *cursor += AS_UINTS(crosses) & axis->step;
}

// The addresses of the voxels in these cells.
INLINE void find_voxels(Uints* voxels, const Brick* brick, const Uints* cursor)
{
    Uints cell = *cursor;
    Uints morton = (cell & 0x01) | (cell & 0x02) << 2 | (cell & 0x04) >> 1 | (cell & 0x08) << 1
                   | (cell & 0x10) >> 2;
    uint low = (uint)brick->ranks, high = (uint)(brick->ranks >> 32);
    Ints upper = AS_INTS(cell) < 0;
    Uints n = (upper ? (Uints)high : (Uints)low) & ~((Uints)~0u << morton);
    n -= n >> 1 & 0x55555555;  // count the bits in pairs, nibbles, then bytes
    n = (n & 0x33333333) + (n >> 2 & 0x33333333);
    n = ((n + (n >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24;
    *voxels = n + (upper ? (Uints)(brick->first + popcount(low)) : (Uints)brick->first);
}

#if HAS_CONTOURS && LANES == 16
// Keeps those of the lanes in `stops` that meet their leaf's contour, and moves `t` on to it.
INLINE void stop_at_contours(Ints* stops, Floats* t, const Brick* brick, const Ints* cursor,
                             const Vectors* origin, const Vectors* direction, const Floats* leave)
{
    Uints words;
    look_up(&words, brick->contours, cursor);
    Vectors centre = {TO_FLOATS(*cursor & 3) + (brick->low.x + 0.5f) - origin->x,
                      TO_FLOATS(*cursor >> 2 & 3) + (brick->low.y + 0.5f) - origin->y,
                      TO_FLOATS(*cursor >> 4 & 3) + (brick->low.z + 0.5f) - origin->z};
    Creases creases;
    bool has_creases = brick->has_creases;
    if (has_creases) {
        Uints cells = AS_UINTS(*cursor), voxels;
        find_voxels(&voxels, brick, &cells);
        voxels = *stops ? voxels : brick->first;
        Records records;
        find_records(&records, &voxels);
        has_creases = read_creases(&creases, brick->tree, &records);
    }
    meet_contours(stops, &words, has_creases ? &creases : 0, &centre, direction, t, leave);
}
#endif

// A finer voxel on the face of a coarser hit has the same depth but for rounding. This margin, some
// 30 roundings, leaves the hit to the coarser one, which the ray met first.
#define CLEARLY_NEARER (1 - 0x1p-19f)

// Returns false if no ray meets the brick's tight box. A voxel stops a ray only from the distance
// `*from` on, if that is given. Parallel rays have the direction `*shared`, and only they meet
// contours here. All three choices are constants at each call.
INLINE bool cast_brick(Rays* rays, const Brick* brick, const Course* course, const Floats* from,
                       const float3* shared, bool has_contours)
{
    Axis x = {0, rays->each.x}, y = {0, rays->each.y}, z = {0, rays->each.z};
    if (shared) {
        float3 inverse = 1 / *shared;
        x = (Axis){rays->each.x, inverse.x}, y = (Axis){rays->each.y, inverse.y};
        z = (Axis){rays->each.z, inverse.z};
    }
    Floats t = MAX(MAX(CROSSING(x, course->near), CROSSING(y, course->near)),
                   MAX(CROSSING(z, course->near), 0.0f));
    Floats end = MIN(MIN(CROSSING(x, course->far), CROSSING(y, course->far)),
                     MIN(CROSSING(z, course->far), rays->depth * CLEARLY_NEARER));
    Ints flying = t < end;
    if (!ANY(flying)) return false;

    Uints cursor = course->start, last = 0, depth = 0;
    start_axis(&x, &cursor, &t, course->face.x, course->pace.x, course->step.x, shared != 0);
    start_axis(&y, &cursor, &t, course->face.y, course->pace.y, course->step.y, shared != 0);
    start_axis(&z, &cursor, &t, course->face.z, course->pace.z, course->step.z, shared != 0);

    // All lanes step on, whether or not they have hit, so that no step waits for a test. A flying
    // lane counts up a cell in each turn, and is outside after ten.
    uint low = (uint)brick->cells, high = (uint)(brick->cells >> 32);
    while (true) {
        Uints cells = AS_INTS(cursor) < 0 ? (Uints)high : (Uints)low;
        Ints stops = flying & AS_INTS(cells >> cursor << 31) >> 31;
        if (from) stops &= t >= *from;
        Floats next = MIN(MIN(x.next, y.next), z.next);
#if HAS_CONTOURS && LANES == 16
        if (has_contours && ANY(stops)) {
            Vectors origin = {x.origin, y.origin, z.origin};
            Vectors direction = {shared->x, shared->y, shared->z};
            Floats leave = MIN(next, end);
            Ints cell = AS_INTS(cursor);
            stop_at_contours(&stops, &t, brick, &cell, &origin, &direction, &leave);
        }
#endif
        last |= AS_UINTS(stops) & cursor, depth |= AS_UINTS(stops & AS_INTS(t));
        step_axis(&x, &cursor, &next), step_axis(&y, &cursor, &next), step_axis(&z, &cursor, &next);
        flying &= ~stops & (next < end) & ((cursor & CURSOR_OUTSIDE) == 0);
        if (!ANY(flying)) break;
        t = next;
    }
    Uints voxels;
    find_voxels(&voxels, brick, &last);
    Ints misses = last == 0;
    rays->depth = misses ? rays->depth : AS_FLOATS(depth),
    rays->voxel = misses ? rays->voxel : voxels;
    return true;
}
