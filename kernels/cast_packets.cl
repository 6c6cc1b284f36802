// The traversal for CPUs, in SIMD packets. One work-item casts a tile of 8 x 8 packets.
//
// The tile walks the tree once, front to back, as a beam. Each voxel carries the set of packets
// that its outline touches, as 64 bits, and is skipped once all of those have hit something. The
// rays themselves are only tested against bricks (cast_brick.cl).
//
// The order of children follows from the side of the eye, not from the rays' directions, so rays of
// any sign share a packet.

// A point p lies at (p . to_x, p . to_y) / (p . to_z) in the tile, in packets.
typedef struct {
    float3 to_x, to_y, to_z;
} Projection;

INLINE void start_packet(Tile* tile, const View* view, uint index)
{
    Ints px = PIXEL_X(view, PACKET_X(tile, index) + LANE_X);
    Ints py = PIXEL_Y(view, PACKET_Y(tile, index) + LANE_Y);
    Floats fx = TO_FLOATS(px), fy = TO_FLOATS(py);
    Vectors ray = {RAY(view, fx, fy, x), RAY(view, fx, fy, y), RAY(view, fx, fy, z)};
    Floats squared = DOT(ray, ray), length = SQRT(squared);
    tile->packet[index].rays =
        (Vectors){length / NONZERO(ray.x), length / NONZERO(ray.y), length / NONZERO(ray.z)};
#if HAS_CONTOURS
    Floats scale = 1 / length;
    tile->packet[index].directions = (Vectors){ray.x * scale, ray.y * scale, ray.z * scale};
#endif
    clear_hits(tile, view, index);
}

INLINE void start_packets(Tile* tile, const View* view, ulong packets)
{
    EACH_PACKET(index, packets & ~tile->started) start_packet(tile, view, index);
    tile->started |= packets;
}

// Rounding in the projection, in packets: far more than it can be, and too little to cost time.
#define OUTLINE_MARGIN 0x1p-7f

// The range of packets that eight cubes cover along one axis of the tile, as 8 bits each.
INLINE int8 covered(float3 to, float3 to_z, float8 x, float8 y, float8 z, float8 w, float half_size,
                    float8 inverse_w, float8 spread)
{
    float8 along = to.x * x + to.y * y + to.z * z, centre = along * inverse_w;
    float8 radius =
        (fabs(to.x - centre * to_z.x) + fabs(to.y - centre * to_z.y) + fabs(to.z - centre * to_z.z))
            * spread
        + OUTLINE_MARGIN;
    // Packet i has its rays from i to i + 3/4.
    float8 low = centre - radius + 1.25f, high = centre + radius + 1.0f;
    int8 first = convert_int8(CLAMP(low, 1.0f, PACKETS + 1.0f)) - 1;
    int8 end = convert_int8(CLAMP(high, 0.0f, (float)PACKETS));
    int8 range = ((int8)-1 << first) & ~((int8)-1 << end);

    // A cube that reaches behind the eye has no outline. Test it against the tile's two planes.
    float3 to_end = to - PACKETS * to_z;
    float8 before = along + half_size * (fabs(to.x) + fabs(to.y) + fabs(to.z));
    float8 after =
        along - PACKETS * w - half_size * (fabs(to_end.x) + fabs(to_end.y) + fabs(to_end.z));
    return spread > 0.0f ? range
                         : ((before >= -OUTLINE_MARGIN * half_size) & (after <= 0.0f)) & 0xFF;
}

typedef union {
    int8 all;
    uint child[8];
} EachChild;

// For each octant of a voxel: the tile's columns of packets in the low byte, its rows in the next.
INLINE void project_children(const Projection* tile, float3 low, float child_size,
                             EachChild* outlines)
{
    float h = child_size / 2;
    float8 x = low.x + h * (float8)(1, 3, 1, 3, 1, 3, 1, 3);
    float8 y = low.y + h * (float8)(1, 1, 3, 3, 1, 1, 3, 3);
    float8 z = low.z + h * (float8)(1, 1, 1, 1, 3, 3, 3, 3);
    float3 to_z = tile->to_z;
    float8 w = to_z.x * x + to_z.y * y + to_z.z * z;
    float reach = h * (fabs(to_z.x) + fabs(to_z.y) + fabs(to_z.z));
    float8 inverse_w = 1 / w, spread = w > 2 * reach ? h / (w - reach) : 0.0f;
    int8 columns = covered(tile->to_x, to_z, x, y, z, w, h, inverse_w, spread);
    int8 rows = covered(tile->to_y, to_z, x, y, z, w, h, inverse_w, spread);
    outlines->all = (columns | (rows << 8)) & (w > -reach);
}

// In a mixed voxel some rays stop at one level and some at the next. A later brick can then hold a
// nearer hit, so no packet may be called finished. Its visits have this bit in their address.
#define MIXED WANTS_MORE

// A cell stops only the rays that enter it at least `from` away.
INLINE void draw_brick(Tile* tile, const View* view, const Brick* brick, ulong packets, float from,
                       bool is_mixed)
{
    start_packets(tile, view, packets);
    Floats froms = from;
    EACH_PACKET(index, packets) {
        if (from > 0)
            cast_brick(&tile->packet[index], brick, &froms, 0, false);
        else
            cast_brick(&tile->packet[index], brick, 0, 0, false);
        if (!is_mixed) note_if_finished(tile, index);
    }
}

#if HAS_CONTOURS
// In a brick, each lane would have to fetch its own contour at every step. It is cheaper to draw
// such leaves one at a time, as a rasteriser would.
INLINE void draw_leaf(Tile* tile, const View* view, Tree tree, const Visit* leaf)
{
    uint address = leaf->address & ~MIXED, word = contour_word(record_of(tree, address));
    float3 low = from_eye(view, leaf->corner), high = from_eye(view, leaf->corner + 1);
    float3 normal = contour_normal(word);
    float middle = DOT(normal, low + 0.5f), below = word >> 16 & 0xFF, outside = word >> 24;
    start_packets(tile, view, leaf->packets);
    EACH_PACKET(index, leaf->packets) {
        Packet* packet = &tile->packet[index];
        Axis x = {0, packet->rays.x}, y = {0, packet->rays.y}, z = {0, packet->rays.z};
        cross_faces(&x, low.x, high.x), cross_faces(&y, low.y, high.y);
        cross_faces(&z, low.z, high.z);
        Floats enter = MAX(MAX(x.enter, y.enter), MAX(z.enter, 0.0f));
        Floats leave = MIN(MIN(x.leave, y.leave), z.leave), rate = DOT(packet->directions, normal);
        CUT_TO_SLAB(Floats, enter, leave, middle, rate, below, outside);
        Ints stops = (enter <= leave) & (enter < packet->depth * CLEARLY_NEARER);
        packet->depth = stops ? enter : packet->depth;
        packet->voxel = stops ? (Uints)address : packet->voxel;
        if (address == leaf->address) note_if_finished(tile, index);
    }
}
#endif

// Draws a voxel's brick for the rays that stop at its grandchildren. Returns whether all do.
INLINE bool stop_rays(Tree tree, const View* view, Tile* tile, Visit* voxel, uint mask,
                      uint children, uint link)
{
    // From this distance on, a cell of the brick is no larger than a pixel's footprint.
    float stop = voxel->size * (0.25f / view->footprint);
    bool is_last = voxel->size == 4 && !HAS_CONTOURS;
    if (voxel->size == 4 && HAS_CONTOURS) stop /= CONTOUR_FOOTPRINTS;
    float3 low = from_eye(view, voxel->corner), high = from_eye(view, voxel->corner + voxel->size);
    float3 nearest = MAX(MAX(low, -high), 0.0f), farthest = MAX(-low, high);
    bool all_stop = !is_resident(link) || is_last || DOT(nearest, nearest) >= stop * stop;
    if (!all_stop && DOT(farthest, farthest) < stop * stop) return false;
    voxel->address |= all_stop ? 0 : MIXED;
    Brick brick;
    if (load_brick(&brick, tree, view, voxel->corner, voxel->size, mask, children, link, false))
        draw_brick(tile, view, &brick, voxel->packets, all_stop ? 0 : stop, voxel->address & MIXED);
    return all_stop;
}

// Visits a voxel whose children are resident, or a leaf with a contour. Returns the new top of the
// stack.
INLINE Visit* visit(Tree tree, const View* view, Tile* tile, const Projection* projection,
                    Visit* top)
{
    Visit voxel = *top;
    voxel.packets &= tile->unfinished;
    if (!voxel.packets) return top;
#if HAS_CONTOURS
    if (voxel.size == 1) {
        draw_leaf(tile, view, tree, &voxel);
        return top;
    }
#endif
    uint address = voxel.address & ~MIXED, mask = tree[address] & CHILD_MASK;
    uint children = first_child(link_of(tree, address), tree[address]);
    uint link = link_of(tree, children);  // siblings share their link
    if (!HAS_CONTOURS || voxel.size > 2) {
        if (stop_rays(tree, view, tile, &voxel, mask, children, link)) return top;
        // The children's visits begin by reading these, most likely from main memory.
        uint grandchildren = first_child(link, tree[children]);
        PREFETCH(tree + grandchildren), PREFETCH(tree + grandchildren + 15);
        PREFETCH(tree + link - HEADER_WORDS);
    }

    int child_size = voxel.size >> 1;
    EachChild outlines;
    project_children(projection, from_eye(view, voxel.corner), child_size, &outlines);
    uint farthest_octant = octant_where(from_eye(view, voxel.corner + child_size) > 0);
    uint kept = view->is_clipped ? mask & unclipped_octants(view, voxel.corner + child_size) : mask;
    for (uint left = in_order(kept, farthest_octant); left; left &= left - 1) {
        uint octant = (31 - clz(left & -left)) ^ farthest_octant;
        top->packets = voxel.packets & packets_in(outlines.child[octant]);
        top->corner = voxel.corner + octant_offset(octant) * child_size;
        top->address = (children + rank_of(mask, octant)) | (voxel.address & MIXED);
        top->size = child_size;
        top += top->packets != 0;
    }
    return top;
}

INLINE void cast_one_by_one(Tree tree, const View* view, Tile* tile)
{
    tile->started = tile->wanted;
    EACH_PACKET(index, tile->wanted) {
        EachUint depths, voxels;
#pragma nounroll
        for (int i = 0; i < LANES; i++) {
            int x = PACKET_X(tile, index) + i % 4, y = PACKET_Y(tile, index) + i / 4;
            Hit hit = {INFINITY, MISS};
            if (x < view->width && y < view->height)
                hit = cast_ray(tree, view, camera_ray(view, x, y));
            depths.lane[i] = as_uint(hit.depth), voxels.lane[i] = hit.voxel;
        }
        tile->packet[index].depth = AS_FLOATS(depths.all), tile->packet[index].voxel = voxels.all;
    }
}

KERNEL void cast_packets(Tree tree, View view, __global uchar* states, __global Floats* depths,
                         __global Uints* voxels)
{
    Tile tile;
    begin_tile(&tile, &view, states);
    if (!tile.wanted) return;
    float3 farthest = MAX(-from_eye(&view, 0), from_eye(&view, 1 << view.depth));
    if (has_bricks(tree, &view, length(farthest) * view.footprint)) {
        float3 to_z = view.to_z.xyz;
        Projection projection = {(view.to_x.xyz - tile.x * to_z) / 4,
                                 (view.to_y.xyz - tile.y * to_z) / 4, to_z};
        // A resident voxel is visited once at most, so the loop ends.
        Visit stack[MAX_VISITS];
        stack[0] = (Visit){0, tile.wanted, ROOT, 1 << view.depth};
        for (Visit* top = stack + 1; top > stack && tile.unfinished;)
            top = visit(tree, &view, &tile, &projection, top - 1);
    } else {
        cast_one_by_one(tree, &view, &tile);
    }
    store_tile(&tile, &view, states, depths, voxels);
}
