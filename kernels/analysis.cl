// The analysis pass: one work-item for each square of `step` x `step` rays, read from their hits.
// The `Feedback` struct is generated from svo/treelets/layout.py.

#define MAX_ERROR 0x1p20f  // a ray that starts inside a voxel has no footprint

// The size of the voxel over the footprint of its pixel. Above 1, the ray wanted a finer one.
inline float error_of(Tree tree, const View* view, uint address, float depth)
{
    float error = (1 << (view->depth - level_of(tree, address))) / (depth * view->footprint);
    return error < MAX_ERROR ? error : MAX_ERROR;
}

// Appends to the list of feedback, which has room for two rays of every square.
inline void report(Tree tree, const View* view, uint voxel, float depth, __global uint* count, __global Feedback* feedback)
{
    uint address = ADDRESS(voxel), link = voxel & WANTS_MORE ? tree[address] >> LINK_SHIFT & LINK_MASK : 0;
    Feedback ray = {address / SLOT_WORDS, link, error_of(tree, view, address, depth)};
    feedback[atomic_inc(count)] = ray;
}

// Reports two rays of each square: the one at the jitter, which tells what is visible, and the one
// that most wants a finer voxel. Thanks to the second, a cycle without requests proves that the
// image is final; the thesis, with the first alone, never knew.
__kernel void analyse(
    Tree tree, View view, __global const uchar* states, __global const float* depths, __global const uint* voxels,
    int step, int jitter_x, int jitter_y, __global uint* count, __global Feedback* feedback)
{
    int left = get_global_id(0) * step, top = get_global_id(1) * step;
    if (left >= view.width || top >= view.height) return;
    int right = min(left + step, view.width), bottom = min(top + step, view.height);

    int x = min(left + jitter_x, right - 1), y = min(top + jitter_y, bottom - 1), i = hit_at(&view, x, y);
    if (states[i / 16] == CAST && voxels[i] != MISS) report(tree, &view, voxels[i], depths[i], count, feedback);

    int worst = -1;
    float worst_depth = INFINITY;  // in sizes of the voxel
    for (y = top; y < bottom; y += 4)  // a square is made of whole packets, or lies within one
        for (x = left; x < right; x += 4) {
            int packet = packet_at(&view, x, y);
            if (states[packet] != CAST) continue;
            uint4 flags = 0;
            for (int row = 0; row < 4; row++) flags |= vload4(4 * packet + row, voxels);
            if (!((flags.x | flags.y | flags.z | flags.w) & WANTS_MORE)) continue;
            for (i = 16 * packet; i < 16 * packet + 16; i++) {
                if (!(voxels[i] & WANTS_MORE)) continue;
                float depth = depths[i] * (1 << level_of(tree, ADDRESS(voxels[i])));
                if (depth < worst_depth) worst = i, worst_depth = depth;
            }
        }
    if (worst >= 0) report(tree, &view, voxels[worst], depths[worst], count, feedback);
}
