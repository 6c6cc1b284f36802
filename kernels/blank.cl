// Sparing a CPU the patches of background that its picture already holds. The host's half is
// svo/render/sampling/blank.py.

#define UNPLANNED 31  // the number of no method

// Whether a lattice has a hit in a patch, or so near it that interpolation would reach in.
INLINE bool has_hits_near(const View* view, __global const uchar* states, int x, int y, int shift)
{
    int side = (1 << shift) / view->step;
    return any_cast(view, states, (int4)(x, y, x + 1, y + 1) * side + (int4)(-2, -2, 2, 2));
}

// Records for each plane of the picture which patches are blank. Those that already were, in both
// planes, are taken out of the plan and out of the half lattice, so no later pass touches them.
//
// A patch reads its neighbours' states, so a single work-item takes all in turn.
KERNEL void drop_blank_patches(View view, Reprojection settings, __global uchar* plan,
                               __global uchar* states, View coarser,
                               __global const uchar* coarser_states,
                               __global uchar* blank_colors, __global uchar* blank_depths)
{
    int shift = settings.patch_shift;
    for (int y = 0, i = 0; y << shift < settings.height; y++)
        for (int x = 0; x < settings.patches_x; x++, i++) {
            bool is_blank = is_planned(&settings, plan, x, y, 0)
                            && !has_hits_near(&view, states, x, y, shift)
                            && !(coarser.step > view.step
                                 && has_hits_near(&coarser, coarser_states, x, y, shift));
            if (is_blank && blank_colors[i] && blank_depths[i]) {
                plan[i] = UNPLANNED;
                for (int row = 0; row < TILE; row += 4)  // a patch is one tile of the half lattice
                    vstore8((uchar8)SKIPPED, 0, states + packet_at(&view, x * TILE, y * TILE + row));
            }
            blank_colors[i] = blank_depths[i] = is_blank;
        }
}
