// Rays of the caller's own, which stop only at leaves. The `Query` struct is generated from
// svo/render/passes/queries.py. Of the view, only the depth of the tree and the clip box count.

KERNEL void cast_queries(Tree tree, View view, __global const Query* queries, int count,
                         __global Hit* hits)
{
    // A work-item takes many rays in a row on a CPU, and one on a GPU.
    int first = (get_global_id(1) * GROUP + get_global_id(0)) * LANES * LANES;
    for (int i = first; i < MIN(first + LANES * LANES, count); i++) {
    Query query = queries[i];
    int3 cell = (int3)(query.cell[0], query.cell[1], query.cell[2]);
    float3 fraction = (float3)(query.fraction[0], query.fraction[1], query.fraction[2]);
    float3 direction = (float3)(query.direction[0], query.direction[1], query.direction[2]);
    Ray ray = {cell, fraction, 1 / NONZERO(direction), query.skip, INFINITY, 0, 0};
    hits[i] = cast_ray(tree, &view, ray);
    }
}
