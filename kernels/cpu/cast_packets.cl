// The traversal for CPUs, in SIMD lanes. One work-item casts a tile of 8 x 8 packets.
//
// The tile walks the tree once, front to back, as a beam. Each voxel carries its outline, and is
// skipped once all rays within that have hit something. The rays themselves are only tested against
// bricks (cast_brick.cl). A brick covers few of them, so this program has only 8 lanes.
//
// The order of children follows from the side of the eye, not from the rays' directions, so rays of
// any sign share a tile.

// A voxel that waits on the stack.
typedef struct {
    int4 corner;
    Outline outline;
    uint address;
    int size;
} Visit;

// In a mixed voxel some rays stop at one level and some at the next. A later brick can then hold a
// nearer hit, so no hit may be called final. Its visits have this bit in their address.
#define MIXED WANTS_MORE

// A cell stops only the rays that enter it at least `from` away.
INLINE void draw_brick(Canvas* canvas, const Brick* brick, const Visit* voxel, float from)
{
    // Rays come from both sides along an axis on which the brick spans the eye. Each course takes
    // its own, since the others would leave before they enter.
    uint backwards = axes_where(brick->low < 0);
    uint both = backwards & axes_where(brick->high > 0), turned = 0;
    Floats froms = from;
    do {
        Course course = course_through(brick, backwards ^ turned);
        EACH_WINDOW(x, y, canvas, voxel->outline) {
            Rays rays;
            read_rays(&rays, canvas, x, y);
            if (from > 0 ? cast_brick(&rays, brick, &course, &froms, 0, false)
                         : cast_brick(&rays, brick, &course, 0, 0, false))
                write_hits(canvas, x, y, &rays, !(voxel->address & MIXED));
        }
    } while ((turned = (turned - 1) & both));
}

#if HAS_CONTOURS
// In a brick, each lane would have to fetch its own contour at every step. It is cheaper to draw
// such leaves one at a time, as a rasteriser would.
INLINE void draw_leaf(Canvas* canvas, const View* view, Tree tree, const Visit* leaf)
{
    uint address = leaf->address & ~MIXED;
    float4 low = from_eye(view, leaf->corner), high = from_eye(view, leaf->corner + 1);
    Contour contour;
    read_contour(&contour, record_of(tree, address), low.xyz + 0.5f);
    EACH_WINDOW(x, y, canvas, leaf->outline) {
        Rays rays;
        Vectors directions;
        read_rays(&rays, canvas, x, y), read_vectors(&directions, canvas->directions, x, y);
        Vectors a = {low.x * rays.each.x, low.y * rays.each.y, low.z * rays.each.z};
        Vectors b = {high.x * rays.each.x, high.y * rays.each.y, high.z * rays.each.z};
        Floats enter = MAX(MAX(MIN(a.x, b.x), MIN(a.y, b.y)), MAX(MIN(a.z, b.z), 0.0f));
        Floats leave = MIN(MIN(MAX(a.x, b.x), MAX(a.y, b.y)), MAX(a.z, b.z));
        meet_contour(&enter, &leave, &contour, 0, &directions);
        Ints stops = (enter <= leave) & (enter < rays.depth * CLEARLY_NEARER);
        rays.depth = stops ? enter : rays.depth, rays.voxel = stops ? (Uints)address : rays.voxel;
        write_hits(canvas, x, y, &rays, address == leaf->address);
    }
}
#endif

// The distance from which a voxel's grandchildren stop rays: 0 if they stop all, and infinite if
// none. They do where they are no larger than a pixel's footprint.
INLINE float stopping_distance(const View* view, const Visit* voxel)
{
    if (voxel->size == 4 && !HAS_CONTOURS) return 0;
    float stop = voxel->size * (0.25f / view->footprint);
    if (voxel->size == 4) stop /= CONTOUR_FOOTPRINTS;
    float4 low = from_eye(view, voxel->corner), high = from_eye(view, voxel->corner + voxel->size);
    float4 nearest = MAX(MAX(low, -high), 0.0f), farthest = MAX(-low, high);
    if (DOT(nearest, nearest) >= stop * stop) return 0;
    return DOT(farthest, farthest) < stop * stop ? INFINITY : stop;
}

// Pushes the children that cover a ray, the nearest last. Returns the new top of the stack.
INLINE Visit* push_children(const View* view, const Projection* projection, const Visit* voxel,
                            uint mask, uint children, Visit* top)
{
    int child_size = voxel->size >> 1;
    int4 middle = voxel->corner + child_size;
    Ints outlines = project_children(projection, from_eye(view, voxel->corner), child_size);
    Ints is_seen = outlines != 0;
    uint kept = mask & bits_where(is_seen);
    if (view->is_clipped) kept &= unclipped_octants(view, middle);
    EachUint each = {AS_UINTS(outlines)};
    uint farthest_octant = axes_where(from_eye(view, middle) > 0);
    children |= voxel->address & MIXED;
    for (uint left = in_order(kept, farthest_octant); left; left &= left - 1) {
        uint octant = TRAILING_ZEROS(left) ^ farthest_octant;
        *top++ =
            (Visit){voxel->corner + (UPPER_SIDES[octant] & child_size),
                    as_uchar4(each.lane[octant]), children + rank_of(mask, octant), child_size};
    }
    return top;
}

// Visits a voxel whose children are resident, or a leaf with a contour. Returns the new top of the
// stack.
INLINE Visit* visit(Tree tree, const View* view, const Tile* tile, Canvas* canvas,
                    const Projection* projection, Visit* top)
{
    Visit voxel = *top;
    if (!has_open_rays(canvas, voxel.outline)) return top;
#if HAS_CONTOURS
    if (voxel.size == 1) {
        start_rays(canvas, tile, view), draw_leaf(canvas, view, tree, &voxel);
        return top;
    }
#endif
    uint address = voxel.address & ~MIXED, mask = tree[address] & CHILD_MASK;
    uint children = first_child(link_of(tree, address), tree[address]);
    uint link = link_of(tree, children);  // siblings share their link
    if (!HAS_CONTOURS || voxel.size > 2) {
        float from = is_resident(link) ? stopping_distance(view, &voxel) : 0;
        if (from < INFINITY) {
            voxel.address |= from > 0 ? MIXED : 0;
            start_rays(canvas, tile, view);
            Brick brick;
            if (load_brick(&brick, tree, view, voxel.corner, voxel.size, mask, children, link,
                           false))
                draw_brick(canvas, &brick, &voxel, from);
            if (from == 0) return top;
        }
        // The children's visits begin by reading these, most likely from main memory.
        uint grandchildren = first_child(link, tree[children]);
        PREFETCH(tree + grandchildren), PREFETCH(tree + grandchildren + 15);
        PREFETCH(tree + grandchildren + 31), PREFETCH(tree + link - HEADER_WORDS);
    }
    return push_children(view, projection, &voxel, mask, children, top);
}

INLINE void cast_one_by_one(Tree tree, const View* view, const Tile* tile, Canvas* canvas)
{
    canvas->is_started = true;
#pragma nounroll
    for (int i = 0; i < TILE * TILE; i++) {
        int x = i % TILE, y = i / TILE;
        Hit hit = {INFINITY, MISS};
        if (canvas->open[y] >> x & 1)
            hit = cast_ray(tree, view, camera_ray(view, tile->x + x, tile->y + y));
        canvas->depths.at[y][x] = hit.depth, canvas->voxels.at[y][x] = as_float(hit.voxel);
    }
}

KERNEL void cast_packets(Tree tree, View view, __global uchar* states, __global Floats* depths,
                         __global Floats* voxels)
{
    Tile tile = begin_tile(&view, states);
    if (!tile.wanted) return;
    Canvas canvas;
    begin_canvas(&canvas, &tile, &view);
    float4 farthest = MAX(-from_eye(&view, 0), from_eye(&view, 1 << view.depth));
    if (has_bricks(tree, &view, length(farthest.xyz) * view.footprint)) {
        Projection projection;
        begin_projection(&projection, &tile, &view);
        // A resident voxel is visited once at most, so the loop ends.
        Visit stack[MAX_VISITS];
        stack[0] = (Visit){0, (Outline)(0, TILE, 0, TILE), ROOT, 1 << view.depth};
        for (Visit* top = stack + 1; top > stack;)
            top = visit(tree, &view, &tile, &canvas, &projection, top - 1);
    } else {
        cast_one_by_one(tree, &view, &tile, &canvas);
    }
    store_canvas(&canvas, &tile, &view, states, depths, voxels);
}
