// Shadow rays: one from each hit towards the key light. They form a lattice of their own, which the
// analysis pass reads as any other, so that what casts a shadow is streamed in. Its depths are not
// those of the blockers, but are chosen to give each blocker its error.

// The arguments are the camera's lattice, the light, and the lattice of shadow rays.
KERNEL void cast_shadows(Tree tree, View view, __global const uchar* states,
                         __global const Floats* depths, __global const Uints* voxels,
                         Shading shading, __global uchar* shadow_states,
                         __global Floats* shadow_depths, __global Uints* blockers)
{
#if LANES == 16
    Tile tile = begin_tile(&view, states);
    Bundle bundle;
    begin_bundle(&bundle, shading.key.xyz);
    ulong hit = packets_from(&tile, &view, states, CAST) & tile.wanted;
    EACH_PACKET(index, hit) {
        int x = PACKET_X(&tile, index), y = PACKET_Y(&tile, index), place = packet_at(&view, x, y);
        Rays* packet = &bundle.packet[index];
        Uints voxel = voxels[place];
        Floats depth = depths[place];
        Ints is_cast;
        shadow_rays(&packet->each, &bundle.widths[index], &is_cast, tree, &view, &shading, &voxel,
                    &depth, x, y);
        packet->depth = is_cast ? INFINITY : 0.0f, packet->voxel = MISS;
        add_packet(&bundle, index);
    }
    cast_bundle(tree, &view, &bundle);
    EACH_PACKET(index, ~0ul) {
        int place = packet_at(&view, PACKET_X(&tile, index), PACKET_Y(&tile, index));
        bool has_hits = hit >> index & 1;
        shadow_states[place] = has_hits ? state_of(&bundle.packet[index]) : SKIPPED;
        if (has_hits) {
            shadow_depths[place] = SHADOW_COARSENING * depths[place];
            blockers[place] = bundle.packet[index].voxel;
        }
    }
#else
    int x = get_global_id(0), y = get_global_id(1), place = hit_at(&view, x, y);
    bool has_hits = states[packet_at(&view, x, y)] >= CAST;
    if ((x | y) % 4 == 0) shadow_states[packet_at(&view, x, y)] = has_hits ? CAST : SKIPPED;
    if (!has_hits) return;
    uint voxel = voxels[place], blocker = MISS;
    float depth = depths[place], width;
    Vectors origin;
    int is_cast;
    shadow_rays(&origin, &width, &is_cast, tree, &view, &shading, &voxel, &depth, x, y);
    float3 start = (float3)(origin.x, origin.y, origin.z);
    if (is_cast) blocker = any_hit(tree, &view, parallel_ray(&view, start, shading.key.xyz, width));
    shadow_depths[place] = SHADOW_COARSENING * depth, blockers[place] = blocker;
#endif
}
