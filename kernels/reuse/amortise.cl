// Amortised sampling: a half lattice of fresh samples, and the previous frame for the pixels
// between them. svo/render/sampling/composition.py drives these kernels and cites the source.

// Among samples that differ by no more than this many levels, an old one has nothing to add.
#define FLAT_CONTRAST 2

// Whether a fresh ray ended in a treelet that arrived in this cycle, or at one that has just left.
INLINE bool has_changed(__global const uchar* changes, uint voxel)
{
    return voxel != MISS
           && changes[ADDRESS(voxel) / SLOT_WORDS] >= (voxel & WANTS_MORE ? RELINKED : ARRIVED);
}

// The pixels between the samples take the earlier frame's, where that showed the same surface. A
// quad moves as one, like its last pixel. Returns through `hidden` the lanes where it did not.
INLINE void blend_history(Quads* quads, Ints* hidden, const View* view,
                          const Reprojection* settings, Picture history)
{
    Rays rays;
    Lookup lookup;
    Ints px = PIXEL_X(view, quads->x + LANE) + quads->dx, py = PIXEL_Y(view, quads->y) + quads->dy;
    pixel_rays(&rays.origin, &rays.direction, view, &px, &py);
    reproject_point(&lookup, settings, history, &rays, &quads->pixels[3].depth);
    Ints matches =
        MATCHES(lookup, quads->spread + MATCH_FOOTPRINTS * PIXEL_AT(settings, lookup.distance));
    *hidden = ~matches & (lookup.found == lookup.found) & quads->smooth;  // NaN is off the picture

    // An old sample is up to half a pixel off, and was lit from elsewhere. So its weight is a half,
    // and zero if it is outside the range of the fresh ones.
    const Pixels* fresh = quads->samples;
    Ints a = BRIGHTNESS(fresh[0].color), b = BRIGHTNESS(fresh[1].color),
         c = BRIGHTNESS(fresh[2].color), d = BRIGHTNESS(fresh[3].color);
    Ints darkest = MIN(MIN(a, b), MIN(c, d)), brightest = MAX(MAX(a, b), MAX(c, d));
    if (!ANY(matches & (brightest - darkest > 4 * FLAT_CONTRAST))) return;
#pragma unroll
    for (int i = 1; i < 4; i++) {
        Ints place =
            lookup.place - (i & 1 ? 0 : quads->dx) - (i & 2 ? 0 : quads->dy) * settings->width;
        place = CLAMP(place, 0, settings->width * settings->height - 1);
        Uints old, own = quads->pixels[i].color;
        gather(&old, history.color, &place);
        Ints brightness = BRIGHTNESS(old),
             fits = matches & (brightness >= darkest) & (brightness <= brightest);
        quads->pixels[i].color = fits ? MEAN_UP(own, old) : own;
    }
}

// Temporal reprojection: upsamples as `expand` does, and blends in the previous frame. Disoccluded
// pixels, and those in a changed treelet, are marked to be cast anew.
KERNEL void reproject(View view, Reprojection settings, __global const uchar* plan,
                      __global uchar* repairs, __global uint* colors, __global uint* depths,
                      __global uint* out_colors, __global uint* out_depths,
                      __global const uchar* states, __global const uint* voxels,
                      __global const uchar* changes, __global uint* history_colors,
                      __global uint* history_depths)
{
    Lattice lattice = lattice_below(&settings, plan);
    EACH_RUN(x, y, lattice.width, lattice.height) {
        Quads quads;
        if (!upsample_run(&quads, &view, lattice, colors, depths, x, y)) continue;
        if (ANY(quads.smooth)) {
            Ints hidden;
            blend_history(&quads, &hidden, &view, &settings,
                          PICTURE(history_colors, history_depths, settings.width, settings.height));
            EachUint each = {AS_UINTS(hidden)};
            for (int i = 0; i < (ANY(hidden) ? LANES : 0); i++)
                if (each.lane[i]) repair(&settings, repairs, 2 * (x + i), 2 * y);
            for (int first = x; settings.has_changes && first < x + LANES; first += SIDE) {
                if (states[packet_at(&view, first, y)] < CAST) continue;
                __global const uint* hits = voxels + hit_at(&view, first, y);
#pragma unroll
                for (int i = 0; i < SIDE; i++)
                    if (has_changed(changes, hits[i]))
                        repair(&settings, repairs, 2 * (first + i), 2 * y);
            }
        }
        store_quads(PICTURE(out_colors, out_depths, settings.width, settings.height), &view,
                    &quads);
    }
}

// Puts each sample of a half lattice on its own pixel, and leaves the others.
KERNEL void stamp(View view, Reprojection settings, __global const uchar* plan,
                  __global uchar* repairs, __global const uint* colors, __global const uint* depths,
                  __global uint* out_colors, __global uint* out_depths,
                  __global const uchar* states, __global const uint* voxels,
                  __global const uchar* changes)
{
    EACH_BLOCK(left, top, view.width, view.height) {
        if (!is_planned(&settings, plan, left, top, settings.patch_shift - 1)) continue;
        bool may_change = settings.has_changes && states[packet_at(&view, left, top)] >= CAST;
        for (int i = 0; i < LANES; i++) {
            int x = left + i % SIDE, y = top + i / SIDE, px = PIXEL_X(&view, x),
                py = PIXEL_Y(&view, y);
            if (px >= settings.width || py >= settings.height) continue;
            int from = y * view.width + x, to = py * settings.width + px;
            // A ray that passes through a new treelet without a hit shows only in its depth.
            float before = as_float(out_depths[to]), now = as_float(depths[from]);
            bool has_moved =
                settings.has_changes
                && fabs(now - before) > EDGE_FOOTPRINTS * PIXEL_AT(&settings, MIN(now, before));
            if (has_moved || (may_change && has_changed(changes, voxels[hit_at(&view, x, y)])))
                repair(&settings, repairs, px, py);
            out_colors[to] = colors[from], out_depths[to] = depths[from];
        }
    }
}
