// From a lattice to one twice as fine: interpolating, and finding the packets where that is poor.
//
// These kernels are bound by memory, so their lanes are runs along a row rather than blocks.

// Where a run's neighbours lie. Patches of another method hold nothing, so there, as at the edge
// of the lattice, a sample stands in for its neighbour.
typedef struct {
    const Reuse* reuse;
    __global const uchar* plan;
    int width, height;
} Lattice;

INLINE Lattice lattice_below(const Reuse* reuse, __global const uchar* plan)
{
    return (Lattice){reuse, plan, (reuse->width + 1) / 2, (reuse->height + 1) / 2};
}

INLINE bool holds(Lattice lattice, int x, int y)
{
    return x < lattice.width && y < lattice.height
           && is_planned(lattice.reuse, lattice.plan, x, y, lattice.reuse->patch_shift - 1);
}

INLINE int row_beside(Lattice lattice, int x, int y, int dy)
{
    return holds(lattice, x, y + dy) ? y + dy : y;
}

INLINE int column_beside(Lattice lattice, int x, int y, int dx)
{
    int end = dx < 0 ? x : min(x + LANES, lattice.width) - 1;
    return holds(lattice, end + dx, y) ? end + dx : end;
}

INLINE void load_brightness(Ints* values, Image image, int x, int y)
{
    Uints colors;
    load_run(&colors, image, x, y);
    *values = BRIGHTNESS(colors);
}

#define MAGNITUDE(x) MAX(x, -(x))

// How much each sample of a run needs finer ones. Interpolation gets a ramp right, however steep,
// so this is the second difference of brightness. It counts more where the step that causes it lies
// in the sample's own 2 x 2 pixels.
INLINE void add_need(Ints* need, const View* view, Lattice lattice, Image image, int x, int y,
                     const Ints* above, const Ints* own, const Ints* below)
{
    __global const uint* row = image.pixels + y * image.width;
    uint first = row[column_beside(lattice, x, y, -1)], last = row[column_beside(lattice, x, y, 1)];
    Ints left = SHIFT_IN_FIRST(Ints, (int)BRIGHTNESS_BITS(first), *own) - *own, up = *above - *own;
    Ints right = SHIFT_IN_LAST(Ints, *own, (int)BRIGHTNESS_BITS(last)) - *own, down = *below - *own;
    Ints bend = MAX(MAGNITUDE(left + right), MAGNITUDE(up + down));
    Ints across = view->phase_x ? left : right, along = view->phase_y ? up : down;
    *need += bend + MIN(MAX(MAGNITUDE(across), MAGNITUDE(along)), 2 * bend);
}

// Gives each packet of the finer lattice an urgency: the mean need of its 2 x 2 samples, in levels
// of brightness. A packet below `least` is skipped.
__kernel void rate_packets(View view, Reuse reuse, __global const uchar* plan,
                           __global const uchar* own_states, __global uint* colors,
                           __global uchar* states, int least)
{
    Lattice lattice = lattice_below(&reuse, plan);
    Image image = {colors, lattice.width, lattice.height};
    int run = MAX(LANES, 2), top = 2 * get_global_id(1);
    for (int left = get_global_id(0) * run; left < lattice.width;
         left += get_global_size(0) * run) {
        if (!any_cast(&view, own_states, (int4)(left - 1, top - 1, left + run + 1, top + 3))
            || !holds(lattice, left, top))
            continue;  // the background, and what was itself interpolated, have nothing to show
        int bottom = row_beside(lattice, left, top, 1);
        Ints need = 0;
        for (int x = left; x < min(left + run, lattice.width); x += LANES) {
            Ints above, upper, lower, below;
            load_brightness(&above, image, x, row_beside(lattice, x, top, -1));
            load_brightness(&upper, image, x, top), load_brightness(&lower, image, x, bottom);
            load_brightness(&below, image, x, row_beside(lattice, x, bottom, 1));
            add_need(&need, &view, lattice, image, x, top, &above, &upper, &lower);
            add_need(&need, &view, lattice, image, x, bottom, &upper, &lower, &below);
        }
        need = left + LANE < lattice.width ? need : 0;
        __global uchar* packets = states + top / 2 * reuse.repair_stride + left / 2;
#if LANES == 16
        int8 urgency = (need.even + need.odd) >> 4;
        vstore8(convert_uchar8(urgency < least ? SKIPPED : MIN(urgency, 255)), 0, packets);
#else
        *packets = need >> 4 < least ? SKIPPED : min(need >> 4, 255);
#endif
    }
}

// A run of samples, and for each the next one in the direction `dx`.
INLINE void load_pairs(Pixels* own, Pixels* next, Lattice lattice, Picture picture, int x, int y,
                       int dx)
{
    Uints depth;
    load_run(&own->color, picture.color, x, y), load_run(&depth, picture.depth, x, y);
    int outer = y * lattice.width + column_beside(lattice, x, y, dx);
    uint outer_color = picture.color.pixels[outer], outer_depth = picture.depth.pixels[outer];
    own->depth = AS_FLOATS(depth);
    if (dx < 0) {
        next->color = SHIFT_IN_FIRST(Uints, outer_color, own->color);
        next->depth = AS_FLOATS(SHIFT_IN_FIRST(Uints, outer_depth, depth));
    } else {
        next->color = SHIFT_IN_LAST(Uints, own->color, outer_color);
        next->depth = AS_FLOATS(SHIFT_IN_LAST(Uints, depth, outer_depth));
    }
}

// One row of the finer picture: each of `own`, with its `other` on the side `dx`.
INLINE void store_pairs(Picture picture, int x, int y, const Pixels* own, const Pixels* other,
                        int dx)
{
    if (y >= picture.color.height) return;
    Uints own_depth = AS_UINTS(own->depth), other_depth = AS_UINTS(other->depth);
    if (dx < 0) {
        store_alternating(picture.color, 2 * x, y, &other->color, &own->color);
        store_alternating(picture.depth, 2 * x, y, &other_depth, &own_depth);
    } else {
        store_alternating(picture.color, 2 * x, y, &own->color, &other->color);
        store_alternating(picture.depth, 2 * x, y, &own_depth, &other_depth);
    }
}

// A run of samples with their neighbours, and the 2 x 2 pixels that each lies in. Both are indexed
// by their offset from the sample: 1 for across, 2 for down.
typedef struct {
    Pixels samples[4], pixels[4];
    Floats spread;  // of the samples' depths
    Ints smooth;    // whether they lie on one surface
    int x, y, dx, dy;
} Quads;

// Coarse voxels bulge, so across a depth edge the true outline lies closer to the nearer sample
// than it seems to. The farther one gets three quarters of the say, and the background all of it.
INLINE void lean_back(Uints* color, const Pixels* a, const Pixels* b, float edge)
{
    Uints farther = a->depth > b->depth ? a->color : b->color;
    Floats behind = MAX(a->depth, b->depth);
    Uints leaning = behind == INFINITY ? farther : MEAN_UP(*color, farther);
    *color = behind > MIN(a->depth, b->depth) * (1 + edge) ? leaning : *color;
}

INLINE void interpolate(Quads* quads, Lattice lattice, Picture picture, const View* view, int x,
                        int y)
{
    Pixels *from = quads->samples, *to = quads->pixels;
    int dx = view->phase_x ? -1 : 1, dy = view->phase_y ? -1 : 1;
    quads->x = x, quads->y = y, quads->dx = dx, quads->dy = dy;
    load_pairs(&from[0], &from[1], lattice, picture, x, y, dx);
    load_pairs(&from[2], &from[3], lattice, picture, x, row_beside(lattice, x, y, dy), dx);

    Floats nearest = MIN(MIN(from[0].depth, from[1].depth), MIN(from[2].depth, from[3].depth));
    quads->spread =
        MAX(MAX(from[0].depth, from[1].depth), MAX(from[2].depth, from[3].depth)) - nearest;
    float edge = EDGE_FOOTPRINTS * lattice.reuse->pixel_size;
    quads->smooth = quads->spread <= nearest * edge;

    to[0] = from[0];
    to[1].color = MEAN_UP(from[0].color, from[1].color);
    to[2].color = MEAN_DOWN(from[0].color, from[2].color);
    to[3].color = MEAN_DOWN(to[1].color, MEAN_UP(from[2].color, from[3].color));
    if (ANY(quads->spread > nearest * edge)) {
        Pixels upper = {to[1].color, MAX(from[0].depth, from[1].depth)};
        Pixels lower = {MEAN_UP(from[2].color, from[3].color), MAX(from[2].depth, from[3].depth)};
        lean_back(&upper.color, &from[0], &from[1], edge);
        lean_back(&lower.color, &from[2], &from[3], edge);
        lean_back(&to[2].color, &from[0], &from[2], edge);
        to[1].color = upper.color, to[3].color = MEAN_DOWN(upper.color, lower.color);
        lean_back(&to[3].color, &upper, &lower, edge);
    }
    to[1].depth = quads->smooth ? (from[0].depth + from[1].depth) / 2 : from[0].depth;
    to[2].depth = quads->smooth ? (from[0].depth + from[2].depth) / 2 : from[0].depth;
    to[3].depth = quads->smooth ? (from[1].depth + from[2].depth) / 2 : from[0].depth;
}

INLINE void store_quads(Picture picture, const View* view, const Quads* quads)
{
    int y = 2 * quads->y + view->phase_y;
    store_pairs(picture, quads->x, y, &quads->pixels[0], &quads->pixels[1], quads->dx);
    store_pairs(picture, quads->x, y + quads->dy, &quads->pixels[2], &quads->pixels[3], quads->dx);
}

// Doubles a lattice's picture along both axes.
__kernel void expand(View view, Reuse reuse, __global const uchar* plan, __global uint* colors,
                     __global uint* depths, __global uint* out_colors, __global uint* out_depths)
{
    Lattice lattice = lattice_below(&reuse, plan);
    EACH_RUN(x, y, lattice.width, lattice.height)
    {
        if (!holds(lattice, x, y)) continue;
        Quads quads;
        interpolate(&quads, lattice, PICTURE(colors, depths, lattice.width, lattice.height), &view,
                    x, y);
        store_quads(PICTURE(out_colors, out_depths, reuse.width, reuse.height), &view, &quads);
    }
}
