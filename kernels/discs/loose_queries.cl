// Rays of the caller's own through the loose octree. They are unrelated, so this has one lane.

KERNEL void cast_loose_queries(Tree tree, View view, __global const Query* queries, int count,
                               __global Hit* hits, Hidden hidden)
{
    int each = (count - 1) / (int)(get_global_size(1) * GROUP) + 1;
    int first = (get_global_id(1) * GROUP + get_global_id(0)) * each;
    // A disc that an earlier cast has passed over, for its score, may lie so far before the skip.
    float back = OFF_CENTRE * (radius_of(tree, &view, ROOT) + 1);
    for (int i = first; i < MIN(first + each, count); i++) {
        __global const Query* query = queries + i;
        Flight flight;
        Packet* ray = flight.packet;
        begin_flight(&flight, vload3(0, query->cell), vload3(0, query->fraction), 0);
        ray->origin = (Vectors){0, 0, 0}, ray->width = 0;
        ray->direction = (Vectors){query->direction[0], query->direction[1], query->direction[2]};
        ray->nearest = MAX(query->skip - back, 0.0f), ray->farthest = INFINITY;
        add_packet(&flight, &view, 0), fly(&flight, tree, &view, hidden);
        hits[i] = (Hit){ray->depth, ray->voxel};
    }
}
