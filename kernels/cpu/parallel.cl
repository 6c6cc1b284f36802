// A CPU's traversal for parallel rays: those of an orthographic camera, and those towards the sun.
// As in cast_packets.cl, a tile walks the tree once and casts bricks.

// A voxel that waits on the stack, with the packets that may meet it.
typedef struct {
    int4 corner;
    ulong packets;
    uint address;
    int size;
} Visit;

INLINE Visit* visit_parallel(Tree tree, const View* view, Bundle* bundle, Visit* top)
{
    Visit voxel = *top;
    ulong packets = voxel.packets & bundle->unfinished;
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
        Course course = course_through(&brick, octant_where(bundle->direction < 0));
        EACH_PACKET(index, stopping) {
            Floats from = bundle->widths[index] >= cell_size ? 0.0f : INFINITY;
            if (HAS_CONTOURS && brick.has_leaves)
                cast_brick(&bundle->packet[index], &brick, &course, 0, &bundle->direction, true);
            else
                cast_brick(&bundle->packet[index], &brick, &course, &from, &bundle->direction,
                           false);
            Ints is_open = bundle->packet[index].depth == INFINITY;
            bundle->unfinished &= ~((ulong)!ANY(is_open) << index);
        }
    }
    packets &= is_resident(link) ? bundle->passing[scale] & bundle->unfinished : 0;
    if (!packets) return top;

    uint grandchildren = first_child(link, tree[children]);
    PREFETCH(tree + grandchildren), PREFETCH(tree + link - HEADER_WORDS);
    int child_size = voxel.size / 2;
    EachSet sets;
    deal_packets(&sets, bundle, packets, from_eye(view, voxel.corner + child_size).xyz, child_size);
    uint farthest_octant = octant_where(bundle->direction > 0);
    uint kept = view->is_clipped ? mask & unclipped_octants(view, voxel.corner + child_size) : mask;
    for (uint left = in_order(kept, farthest_octant); left; left &= left - 1) {
        uint octant = TRAILING_ZEROS(left) ^ farthest_octant;
        *top = (Visit){voxel.corner + (UPPER_SIDES[octant] & child_size), sets.child[octant],
                       children + rank_of(mask, octant), child_size};
        top += top->packets != 0;
    }
    return top;
}

// Casts the packets that were added. A resident voxel is visited once at most, so the loop ends.
INLINE void cast_bundle(Tree tree, const View* view, Bundle* bundle)
{
    for (int scale = 1; scale <= MAX_DEPTH; scale++)
        bundle->passing[scale] |= bundle->passing[scale - 1];
    bundle->unfinished = bundle->started;
    if (has_bricks(tree, view, bundle->widest)) {
        Visit stack[MAX_VISITS];
        stack[0] = (Visit){0, bundle->started, ROOT, 1 << view->depth};
        for (Visit* top = stack + 1; top > stack && bundle->unfinished;)
            top = visit_parallel(tree, view, bundle, top - 1);
        return;
    }
    EACH_PACKET(index, bundle->started) {
        Rays* packet = &bundle->packet[index];
        EachUint x = {AS_UINTS(packet->each.x)}, y = {AS_UINTS(packet->each.y)};
        EachUint z = {AS_UINTS(packet->each.z)}, widths = {AS_UINTS(bundle->widths[index])};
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
    Tile tile = begin_tile(&view, states);
    Bundle bundle;
    begin_bundle(&bundle, view.forward.xyz);
    EACH_PACKET(index, tile.wanted) {
        Vectors direction;
        int x = PACKET_X(&tile, index), y = PACKET_Y(&tile, index);
        block_rays(&bundle.packet[index].each, &direction, &view, x, y);
        Ints is_inside = (x + LANE_X < view.width) & (y + LANE_Y < view.height);
        bundle.packet[index].depth = is_inside ? INFINITY : 0.0f, bundle.packet[index].voxel = MISS;
        bundle.widths[index] = view.width_at_eye;
        add_packet(&bundle, index);
    }
    cast_bundle(tree, &view, &bundle);
    EACH_PACKET(index, tile.wanted) {
        int place = packet_at(&view, PACKET_X(&tile, index), PACKET_Y(&tile, index));
        states[place] = state_of(&bundle.packet[index]);
        depths[place] = bundle.packet[index].depth, voxels[place] = bundle.packet[index].voxel;
    }
}
