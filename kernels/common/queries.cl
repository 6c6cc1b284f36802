// Rays of the caller's own, which stop only at leaves. Of the view, only the depth of the tree and
// the clip box count.

// A work-item takes a run of many rays on a CPU, and one on a GPU.
KERNEL void cast_queries(Tree tree, View view, __global const Query* queries, int count,
                         __global Hit* hits)
{
    int first = (get_global_id(1) * GROUP + get_global_id(0)) * LANES * LANES;
#if LANES > 1
    cast_walks(tree, &view, queries, hits, first, MIN(first + LANES * LANES, count));
#else
    if (first < count) hits[first] = cast_ray(tree, &view, query_ray(queries + first));
#endif
}
