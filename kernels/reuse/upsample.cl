// Upsampling a lattice to one twice as fine, with depth-aware bilinear interpolation. The kernels
// of expand.cl and amortise.cl are both built on this.
//
// The work is bound by memory, so the lanes are runs along a row rather than blocks.

// Where a run's neighbours lie. Patches of another method hold nothing, so there, as at the edge
// of the lattice, a sample stands in for its neighbour.
typedef struct {
    const Reprojection* settings;
    __global const uchar* plan;
    int width, height;
} Lattice;

INLINE Lattice lattice_below(const Reprojection* settings, __global const uchar* plan)
{
    return (Lattice){settings, plan, (settings->width + 1) / 2, (settings->height + 1) / 2};
}

INLINE bool has_sample(Lattice lattice, int x, int y)
{
    return x < lattice.width && y < lattice.height
           && is_planned(lattice.settings, lattice.plan, x, y, lattice.settings->patch_shift - 1);
}

INLINE int row_beside(Lattice lattice, int x, int y, int dy)
{
    return has_sample(lattice, x, y + dy) ? y + dy : y;
}

INLINE int column_beside(Lattice lattice, int x, int y, int dx)
{
    int end = dx < 0 ? x : min(x + LANES, lattice.width) - 1;
    return has_sample(lattice, end + dx, y) ? end + dx : end;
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
// than it seems to. The farther one gets a weight of three quarters, and the background of 1.
INLINE void bias_to_background(Uints* color, const Pixels* a, const Pixels* b,
                               const Reprojection* settings)
{
    Uints farther = a->depth > b->depth ? a->color : b->color;
    Floats behind = MAX(a->depth, b->depth);
    Uints leaning = behind == INFINITY ? farther : MEAN_UP(*color, farther);
    Floats nearer = MIN(a->depth, b->depth);
    *color = behind > nearer + EDGE_FOOTPRINTS * PIXEL_AT(settings, nearer) ? leaning : *color;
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
    Floats edge = EDGE_FOOTPRINTS * PIXEL_AT(lattice.settings, nearest);
    quads->smooth = quads->spread <= edge;

    to[0] = from[0];
    to[1].color = MEAN_UP(from[0].color, from[1].color);
    to[2].color = MEAN_DOWN(from[0].color, from[2].color);
    to[3].color = MEAN_DOWN(to[1].color, MEAN_UP(from[2].color, from[3].color));
    if (ANY(quads->spread > edge)) {
        Pixels upper = {to[1].color, MAX(from[0].depth, from[1].depth)};
        Pixels lower = {MEAN_UP(from[2].color, from[3].color), MAX(from[2].depth, from[3].depth)};
        bias_to_background(&upper.color, &from[0], &from[1], lattice.settings);
        bias_to_background(&lower.color, &from[2], &from[3], lattice.settings);
        bias_to_background(&to[2].color, &from[0], &from[2], lattice.settings);
        to[1].color = upper.color, to[3].color = MEAN_DOWN(upper.color, lower.color);
        bias_to_background(&to[3].color, &upper, &lower, lattice.settings);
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

// Interpolates the run at (x, y) of a half lattice. Returns false if it is not this kernel's to
// fill, because its patch is drawn by another method.
INLINE bool upsample_run(Quads* quads, const View* view, Lattice lattice, __global uint* colors,
                         __global uint* depths, int x, int y)
{
    if (!has_sample(lattice, x, y)) return false;
    interpolate(quads, lattice, PICTURE(colors, depths, lattice.width, lattice.height), view, x, y);
    return true;
}
