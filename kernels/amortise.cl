// Amortised sampling: a half lattice of fresh samples, and the frame before for the pixels between.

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
INLINE void recall(Quads* quads, Ints* hidden, const View* view, const Reuse* reuse,
                   Picture earlier)
{
    Vectors rays;
    Lookup lookup;
    Ints px = PIXEL_X(view, quads->x + LANE) + quads->dx, py = PIXEL_Y(view, quads->y) + quads->dy;
    rays_of(&rays, view, &px, &py);
    look_back(&lookup, reuse, earlier, &rays, &quads->pixels[3].depth);
    Ints matches =
        MATCHES(lookup, quads->spread + lookup.distance * (MATCH_FOOTPRINTS * reuse->pixel_size));
    *hidden = ~matches & lookup.found == lookup.found & quads->smooth;

    // An old sample is up to half a pixel off, and was lit from elsewhere. So it gets half the say,
    // and none if it is outside the range of the fresh ones.
    const Pixels* fresh = quads->samples;
    Ints a = BRIGHTNESS(fresh[0].color), b = BRIGHTNESS(fresh[1].color),
         c = BRIGHTNESS(fresh[2].color), d = BRIGHTNESS(fresh[3].color);
    Ints darkest = MIN(MIN(a, b), MIN(c, d)), brightest = MAX(MAX(a, b), MAX(c, d));
    if (!ANY(matches & brightest - darkest > 4 * FLAT_CONTRAST)) return;
#pragma unroll
    for (int i = 1; i < 4; i++) {
        Ints place =
            lookup.place - (i & 1 ? 0 : quads->dx) - (i & 2 ? 0 : quads->dy) * reuse->width;
        place = CLAMP(place, 0, reuse->width * reuse->height - 1);
        Uints old, own = quads->pixels[i].color;
        gather(&old, earlier.color, &place);
        Ints brightness = BRIGHTNESS(old),
             fits = matches & brightness >= darkest & brightness <= brightest;
        quads->pixels[i].color = fits ? MEAN_UP(own, old) : own;
    }
}

// As `expand`, for a moving view. What was hidden, or lies in a changed treelet, is cast anew.
__kernel void reproject(View view, Reuse reuse, __global const uchar* plan, __global uchar* repairs,
                        __global uint* colors, __global uint* depths, __global uint* out_colors,
                        __global uint* out_depths, __global const uchar* states,
                        __global const uint* voxels, __global const uchar* changes,
                        __global uint* earlier_colors, __global uint* earlier_depths)
{
    Lattice lattice = lattice_below(&reuse, plan);
    EACH_RUN(x, y, lattice.width, lattice.height)
    {
        if (!holds(lattice, x, y)) continue;
        Quads quads;
        interpolate(&quads, lattice, PICTURE(colors, depths, lattice.width, lattice.height), &view,
                    x, y);
        if (ANY(quads.smooth)) {
            Ints hidden;
            recall(&quads, &hidden, &view, &reuse,
                   PICTURE(earlier_colors, earlier_depths, reuse.width, reuse.height));
            EachUint each = {AS_UINTS(hidden)};
            for (int i = 0; i < (ANY(hidden) ? LANES : 0); i++)
                if (each.lane[i]) repair(&reuse, repairs, 2 * (x + i), 2 * y);
            for (int first = x; reuse.has_changes && first < x + LANES; first += SIDE) {
                if (states[packet_at(&view, first, y)] < CAST) continue;
                __global const uint* hits = voxels + hit_at(&view, first, y);
#pragma unroll
                for (int i = 0; i < SIDE; i++)
                    if (has_changed(changes, hits[i]))
                        repair(&reuse, repairs, 2 * (first + i), 2 * y);
            }
        }
        store_quads(PICTURE(out_colors, out_depths, reuse.width, reuse.height), &view, &quads);
    }
}

// Puts each sample of a half lattice on its own pixel, and leaves the others.
__kernel void stamp(View view, Reuse reuse, __global const uchar* plan, __global uchar* repairs,
                    __global const uint* colors, __global const uint* depths,
                    __global uint* out_colors, __global uint* out_depths,
                    __global const uchar* states, __global const uint* voxels,
                    __global const uchar* changes)
{
    EACH_BLOCK(left, top, view.width, view.height) {
        if (!is_planned(&reuse, plan, left, top, reuse.patch_shift - 1)) continue;
        bool may_change = reuse.has_changes && states[packet_at(&view, left, top)] >= CAST;
        for (int i = 0; i < LANES; i++) {
            int x = left + i % SIDE, y = top + i / SIDE, px = PIXEL_X(&view, x),
                py = PIXEL_Y(&view, y);
            if (px >= reuse.width || py >= reuse.height) continue;
            int from = y * view.width + x, to = py * reuse.width + px;
            // A ray that passes through a new treelet without a hit shows only in its depth.
            float before = as_float(out_depths[to]), now = as_float(depths[from]);
            bool has_moved =
                reuse.has_changes
                && fabs(now - before) > MIN(now, before) * (EDGE_FOOTPRINTS * reuse.pixel_size);
            if (has_moved || (may_change && has_changed(changes, voxels[hit_at(&view, x, y)])))
                repair(&reuse, repairs, px, py);
            out_colors[to] = colors[from], out_depths[to] = depths[from];
        }
    }
}
