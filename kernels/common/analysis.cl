// The analysis pass: two rays of each square of `step` x `step`, read from the raycast's hits.
// The `Feedback` struct is generated from svo/treelets/layout.py.

// A work-item takes SQUARES squares in a row. Neighbours mostly report the same, so it merges them.
typedef struct {
    Feedback rays[SQUARES];
    int count;
} Reports;

INLINE void report(Reports* reports, Tree tree, const View* view, uint voxel, float depth)
{
    uint address = ADDRESS(voxel),
         link = voxel & WANTS_MORE ? tree[address] >> LINK_SHIFT & LINK_MASK : 0;
    Feedback ray = {address / SLOT_WORDS, link, error_of(tree, view, address, depth)};
    Feedback* last = &reports->rays[MAX(reports->count - 1, 0)];
    if (reports->count && last->slot == ray.slot && last->link == ray.link)
        last->error = MAX(last->error, ray.error);
    else
        reports->rays[reports->count++] = ray;
}

// Returns the ray of a square that wants a finer voxel and has the largest one on screen, or -1.
INLINE int largest_error_ray(Tree tree, const View* view, __global const uchar* states,
                             __global const float* depths, __global const uint* voxels, int4 square)
{
    int worst = -1;
    float finest = INFINITY;  // of the footprints, in sizes of their voxels
    // A square is made of whole packets, or lies within one.
    for (int y = square.s1; y < square.s3; y += 4)
        for (int x = square.s0; x < square.s2; x += 4) {
            int packet = packet_at(view, x, y);
            if (states[packet] != CAST) continue;
            for (int i = 16 * packet; i < 16 * packet + 16; i++) {
                if (!(voxels[i] & WANTS_MORE)) continue;
                float footprint =
                    FOOTPRINT(view, depths[i]) * (1 << level_of(tree, ADDRESS(voxels[i])));
                if (footprint < finest) worst = i, finest = footprint;
            }
        }
    return worst;
}

// The jittered ray tells what is visible, as in Weissig, "Erstellung, Segmentierung und
// Out-Of-Core-Speichermanagement von Sparse Voxel Octrees", 2013. We add the ray with the largest
// error, so that a cycle without requests proves that the image is final.
KERNEL void analyse(Tree tree, View view, __global const uchar* states,
                    __global const float* depths, __global const uint* voxels, int step,
                    int jitter_x, int jitter_y, __global Feedback* feedback)
{
    int first = get_global_id(0) * SQUARES * step, top = get_global_id(1) * step;
    if (top >= view.height) return;
    if (view.masked
        && !any_cast(&view, states, (int4)(first, top, first + SQUARES * step, top + step)))
        return;
    Reports visible, wanting;
    visible.count = wanting.count = 0;
    for (int left = first; left < MIN(first + SQUARES * step, view.width); left += step) {
        int4 square = (int4)(left, top, MIN(left + step, view.width), MIN(top + step, view.height));
        int i =
            hit_at(&view, MIN(left + jitter_x, square.s2 - 1), MIN(top + jitter_y, square.s3 - 1));
        if (states[i / 16] >= CAST && voxels[i] != MISS)
            report(&visible, tree, &view, voxels[i], depths[i]);
        i = largest_error_ray(tree, &view, states, depths, voxels, square);
        if (i >= 0) report(&wanting, tree, &view, voxels[i], depths[i]);
    }
    if (visible.count + wanting.count == 0) return;
    // The first record counts the others. There is room for every ray.
    feedback += 1 + atomic_add(&feedback->slot, visible.count + wanting.count);
    for (int i = 0; i < visible.count; i++) *feedback++ = visible.rays[i];
    for (int i = 0; i < wanting.count; i++) *feedback++ = wanting.rays[i];
}
