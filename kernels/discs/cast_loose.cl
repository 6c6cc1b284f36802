// Camera and shadow rays through the loose octree. The arguments are those of the other traversals.

// The first pixel of a work-item: that of a tile on a CPU, and its only one on a GPU.
INLINE int2 own_corner(const View* view, __global const uchar* states)
{
#if LANES > 1
    Tile tile = begin_tile(view, states);
    return (int2)(tile.x, tile.y);
#else
    return (int2)(get_global_id(0), get_global_id(1));
#endif
}

// Each 16 packets fill a quarter of the tile, so most voxels meet only one group of beams.
#define EACH_FLOWN(i, x, y, corner)                                      \
    for (int i = 0, x, y; x = corner.s0 + 4 * (i % 4) + (i & 16),        \
             y = corner.s1 + 4 * (i / 4 % 4) + (i & 32) / 2, i < FLOWN; \
         i++)

// On a GPU a ray knows nothing of the others in its packet.
INLINE uchar state_after(const Packet* rays)
{
    Ints wants_more = AS_INTS(rays->voxel) < 0;
    return LANES == 1 || ANY(wants_more) ? CAST : CONTENT;
}

INLINE bool is_wanted(const View* view, __global const uchar* states, int x, int y)
{
    return (x & ~3) < view->width && (y & ~3) < view->height
           && !(view->masked && states[packet_at(view, x, y)] == SKIPPED);
}

KERNEL void cast_loose(Tree tree, View view, __global uchar* states, __global Floats* depths,
                       __global Uints* voxels, Hidden hidden)
{
    Flight flight;
    begin_flight(&flight, view.eye_cell.xyz, view.eye_fraction.xyz, view.footprint);
    int2 corner = own_corner(&view, states);
    EACH_FLOWN(i, x, y, corner) {
        if (!is_wanted(&view, states, x, y)) continue;
        Packet* rays = &flight.packet[i];
        block_rays(&rays->origin, &rays->direction, &view, x, y);
        Ints is_inside = (x + LANE_X < view.width) & (y + LANE_Y < view.height);
        rays->nearest = 0, rays->farthest = is_inside ? (Floats)view.far : 0.0f;
        rays->width = view.width_at_eye;
        add_packet(&flight, &view, i);
    }
    fly(&flight, tree, &view, hidden);
    EACH_FLOWN(i, x, y, corner) {
        if (!is_wanted(&view, states, x, y)) continue;
        const Packet* rays = &flight.packet[i];
        Ints hits = rays->voxel != MISS;
        if (LANES > 1) states[packet_at(&view, x, y)] = ANY(hits) ? state_after(rays) : EMPTY;
        int block = hit_at(&view, x, y) / LANES;
        depths[block] = rays->depth, voxels[block] = rays->voxel;
    }
}

#if LANES == 1
// A GPU's rays all read their packet's state, so it is written in a pass of its own.
KERNEL void mark_cast(View view, __global uchar* states)
{
    int x = 4 * get_global_id(0), y = 4 * get_global_id(1);
    if (is_wanted(&view, states, x, y)) states[packet_at(&view, x, y)] = CAST;
}
#endif

KERNEL void cast_loose_shadows(Tree tree, View view, __global const uchar* states,
                               __global const Floats* depths, __global const Uints* voxels,
                               Hidden hidden, Shading shading, __global uchar* shadow_states,
                               __global Floats* shadow_depths, __global Uints* blockers)
{
    Flight flight;
    begin_flight(&flight, view.eye_cell.xyz, view.eye_fraction.xyz, 0);
    int2 corner = own_corner(&view, states);
    EACH_FLOWN(i, x, y, corner) {
        if (states[packet_at(&view, x, y)] < CAST) continue;
        Packet* rays = &flight.packet[i];
        Uints voxel = voxels[hit_at(&view, x, y) / LANES];
        Floats depth = depths[hit_at(&view, x, y) / LANES];
        Ints is_cast;
        shadow_rays(&rays->origin, &rays->width, &is_cast, tree, &view, &shading, &voxel, &depth, x,
                    y);
        rays->direction = (Vectors){shading.key.x, shading.key.y, shading.key.z};
        rays->nearest = 0, rays->farthest = is_cast ? (Floats)INFINITY : 0.0f;
        add_packet(&flight, &view, i);
    }
    fly(&flight, tree, &view, hidden);
    EACH_FLOWN(i, x, y, corner) {
        int place = packet_at(&view, x, y), block = hit_at(&view, x, y) / LANES;
        bool has_hits = states[place] >= CAST;
        if ((x | y) % 4 == 0)
            shadow_states[place] = has_hits ? state_after(&flight.packet[i]) : SKIPPED;
        if (!has_hits) continue;
        shadow_depths[block] = SHADOW_COARSENING * depths[block];
        blockers[block] = flight.packet[i].voxel;
    }
}
