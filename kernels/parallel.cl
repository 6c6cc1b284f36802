// A CPU's traversal for parallel rays: those of an orthographic camera, and those towards the sun.
//
// As in cast_packets.cl, a tile walks the tree once and casts bricks. Here the origins may lie
// anywhere, so a packet is known by the box around them, seen along the rays. Each ray has a
// constant width, and so stops at one level throughout.

// Rays that lie this many of their voxels apart are scattered: their box says little of them.
#define SCATTERED 12

typedef struct {
    float3 direction, across, down;
    float4 boxes[PACKETS * PACKETS];  // the least origin across and down, and the greatest
    float rears[PACKETS * PACKETS];   // the least along the rays
    Floats widths[PACKETS * PACKETS];
    ulong scattered;
    // By the scale of a brick's cells: the packets with a ray that stops there, or further down.
    ulong stopping[MAX_DEPTH + 1], passing[MAX_DEPTH + 1];
    float widest;
} Bundle;

INLINE void begin_bundle(Bundle* bundle, float3 direction)
{
    // Across two edges of the cubes, where their outlines are tightest.
    float3 size = fabs(direction);
    float3 main = size.x >= MAX(size.y, size.z) ? (float3)(1, 0, 0)
                  : size.y >= size.z            ? (float3)(0, 1, 0)
                                                : (float3)(0, 0, 1);
    bundle->direction = NONZERO(direction);
    bundle->across = cross(direction, main.yzx), bundle->down = cross(direction, main.zxy);
    bundle->scattered = 0, bundle->widest = 0;
    for (int scale = 0; scale <= MAX_DEPTH; scale++)
        bundle->stopping[scale] = bundle->passing[scale] = 0;
}

// The least of the values in the lanes that have a ray.
INLINE float least_of(const Floats* values, const Ints* is_cast, float sign)
{
    Floats all = *is_cast ? sign * *values : INFINITY;
    float8 eight = MIN(all.lo, all.hi);
    float4 four = MIN(eight.lo, eight.hi);
    float2 two = MIN(four.lo, four.hi);
    return sign * MIN(two.x, two.y);
}

// The scale of the voxels at which a ray of this width stops.
INLINE int scale_of(float width)
{
    return CLAMP((as_int(width) >> 23) - 127, 0, MAX_DEPTH);
}

// Adds a packet whose origins, widths and depths are set.
INLINE void add_packet(Bundle* bundle, Tile* tile, uint index)
{
    const Packet* packet = &tile->packet[index];
    Ints is_cast = packet->depth > 0.0f;
    if (!ANY(is_cast)) return;
    Floats u = DOT(packet->rays, bundle->across), v = DOT(packet->rays, bundle->down);
    Floats w = DOT(packet->rays, bundle->direction);
    float4 box = (float4)(least_of(&u, &is_cast, 1), least_of(&v, &is_cast, 1),
                          least_of(&u, &is_cast, -1), least_of(&v, &is_cast, -1));
    bundle->boxes[index] = box, bundle->rears[index] = least_of(&w, &is_cast, 1);

    float widest = least_of(&bundle->widths[index], &is_cast, -1);
    int finest = scale_of(least_of(&bundle->widths[index], &is_cast, 1));
    ulong bit = 1ul << index;
    for (int scale = finest; scale <= scale_of(widest); scale++) bundle->stopping[scale] |= bit;
    bundle->passing[MIN(finest + 1, MAX_DEPTH)] |= bit;
    bundle->scattered |= box.z - box.x + box.w - box.y > (SCATTERED << finest) ? bit : 0;
    bundle->widest = MAX(bundle->widest, widest);
    tile->started |= bit;
}

// Whether a ray that still flies passes near a cube. `centre` and `radius` are across and down.
INLINE bool passes_near(const Bundle* bundle, const Packet* packet, float2 centre, float2 radius)
{
    Ints near = (ABS(DOT(packet->rays, bundle->across) - centre.x) <= radius.x)
                & (ABS(DOT(packet->rays, bundle->down) - centre.y) <= radius.y)
                & (packet->depth == INFINITY);
    return ANY(near);
}

typedef union {
    ulong8 all;
    ulong child[8];
} EachSet;

// For each octant of a voxel, those of the packets that may meet it.
INLINE void deal_packets(EachSet* sets, const Bundle* bundle, const Tile* tile, ulong packets,
                         float3 centre, float child_size)
{
    float h = child_size / 2, slack = 0x1p-20f * max3(fabs(centre));  // a few roundings
    float8 x = centre.x + h * (float8)(-1, 1, -1, 1, -1, 1, -1, 1);
    float8 y = centre.y + h * (float8)(-1, -1, 1, 1, -1, -1, 1, 1);
    float8 z = centre.z + h * (float8)(-1, -1, -1, -1, 1, 1, 1, 1);
    float3 a = bundle->across, d = bundle->down, f = bundle->direction;
    float3 radius = (h + slack) * (float3)(sum3(fabs(a)), sum3(fabs(d)), sum3(fabs(f)));
    EACH_PACKET(index, packets & bundle->scattered) {
        float2 middle = (float2)(DOT(centre, a), DOT(centre, d));
        packets ^= (ulong)!passes_near(bundle, &tile->packet[index], middle, 2 * radius.xy)
                   << index;
    }
    float8 u = a.x * x + a.y * y + a.z * z, v = d.x * x + d.y * y + d.z * z;
    float8 front = f.x * x + f.y * y + f.z * z + radius.z;
    sets->all = 0;
    EACH_PACKET(index, packets) {
        float4 box = bundle->boxes[index];
        int8 meets = (u + radius.x >= box.x) & (v + radius.y >= box.y) & (u - radius.x <= box.z)
                     & (v - radius.y <= box.w) & (front >= bundle->rears[index]);
        sets->all |=
            (ulong8)(as_ulong4(meets.s00112233), as_ulong4(meets.s44556677)) & 1ul << index;
    }
}

INLINE Visit* visit_parallel(Tree tree, const View* view, Tile* tile, const Bundle* bundle,
                             Visit* top)
{
    Visit voxel = *top;
    ulong packets = voxel.packets & tile->unfinished;
    if (!packets) return top;
    uint mask = tree[voxel.address] & CHILD_MASK;
    uint children = first_child(link_of(tree, voxel.address), tree[voxel.address]);
    uint link = link_of(tree, children);
    int scale = 29 - clz(voxel.size);

    Brick brick;
    ulong stopping = is_resident(link) ? packets & bundle->stopping[scale] : packets;
    if (stopping
        && load_brick(&brick, tree, view, voxel.corner, voxel.size, mask, children, link, true)) {
        float cell_size = is_resident(link) && scale ? brick.cell_size : 0;
        EACH_PACKET(index, stopping) {
            Floats from = bundle->widths[index] >= cell_size ? 0.0f : INFINITY;
            if (HAS_CONTOURS && brick.has_leaves)
                cast_brick(&tile->packet[index], &brick, 0, &bundle->direction, true);
            else
                cast_brick(&tile->packet[index], &brick, &from, &bundle->direction, false);
            note_if_finished(tile, index);
        }
    }
    packets &= is_resident(link) ? bundle->passing[scale] & tile->unfinished : 0;
    if (!packets) return top;

    uint grandchildren = first_child(link, tree[children]);
    PREFETCH(tree + grandchildren), PREFETCH(tree + link - HEADER_WORDS);
    int child_size = voxel.size / 2;
    EachSet sets;
    deal_packets(&sets, bundle, tile, packets, from_eye(view, voxel.corner + child_size),
                 child_size);
    uint farthest_octant = octant_where(bundle->direction > 0);
    uint kept = view->is_clipped ? mask & unclipped_octants(view, voxel.corner + child_size) : mask;
    for (uint left = in_order(kept, farthest_octant); left; left &= left - 1) {
        uint octant = (31 - clz(left & -left)) ^ farthest_octant;
        *top = (Visit){voxel.corner + octant_offset(octant) * child_size, sets.child[octant],
                       children + rank_of(mask, octant), child_size};
        top += top->packets != 0;
    }
    return top;
}

// Casts the packets that were added. A resident voxel is visited once at most, so the loop ends.
INLINE void cast_bundle(Tree tree, const View* view, Tile* tile, Bundle* bundle)
{
    for (int scale = 1; scale <= MAX_DEPTH; scale++)
        bundle->passing[scale] |= bundle->passing[scale - 1];
    tile->unfinished = tile->started;
    if (has_bricks(tree, view, bundle->widest)) {
        Visit stack[MAX_VISITS];
        stack[0] = (Visit){0, tile->started, ROOT, 1 << view->depth};
        for (Visit* top = stack + 1; top > stack && tile->unfinished;)
            top = visit_parallel(tree, view, tile, bundle, top - 1);
        return;
    }
    EACH_PACKET(index, tile->started) {
        Packet* packet = &tile->packet[index];
        EachUint x = {AS_UINTS(packet->rays.x)}, y = {AS_UINTS(packet->rays.y)};
        EachUint z = {AS_UINTS(packet->rays.z)}, widths = {AS_UINTS(bundle->widths[index])};
        EachUint depths = {AS_UINTS(packet->depth)}, voxels = {MISS};
#pragma nounroll
        for (int i = 0; i < LANES; i++) {
            if (!depths.lane[i]) continue;
            float3 origin = as_float3((uint3)(x.lane[i], y.lane[i], z.lane[i]));
            Ray ray = parallel_ray(view, origin, bundle->direction, as_float(widths.lane[i]));
            Hit hit = cast_ray(tree, view, ray);
            depths.lane[i] = as_uint(hit.depth), voxels.lane[i] = hit.voxel;
        }
        packet->depth = AS_FLOATS(depths.all), packet->voxel = voxels.all;
    }
}

KERNEL void cast_orthographic(Tree tree, View view, __global uchar* states, __global Floats* depths,
                              __global Uints* voxels)
{
    Tile tile;
    Bundle bundle;
    begin_tile(&tile, &view, states);
    begin_bundle(&bundle, view.forward.xyz);
    EACH_PACKET(index, tile.wanted) {
        Vectors direction;
        int x = PACKET_X(&tile, index), y = PACKET_Y(&tile, index);
        block_rays(&tile.packet[index].rays, &direction, &view, x, y);
        clear_hits(&tile, &view, index);
        bundle.widths[index] = view.width_at_eye;
        add_packet(&bundle, &tile, index);
    }
    cast_bundle(tree, &view, &tile, &bundle);
    store_tile(&tile, &view, states, depths, voxels);
}
