// The kernels of the coarse methods: doubling a lattice, and estimating the error that this leaves
// in each packet of the finer one.

INLINE void load_brightness(Ints* values, Image image, int x, int y)
{
    Uints colors;
    load_run(&colors, image, x, y);
    *values = BRIGHTNESS(colors);
}

#define MAGNITUDE(x) MAX(x, -(x))

// Estimates the error around each sample of a run. Interpolation gets a ramp right, however steep,
// so this is the second difference of brightness. It counts more where the step that causes it lies
// in the sample's own 2 x 2 pixels.
INLINE void add_error(Ints* sums, const View* view, Lattice lattice, Image image, int x,
                        int y, const Ints* above, const Ints* own, const Ints* below)
{
    __global const uint* row = image.pixels + y * image.width;
    uint first = row[column_beside(lattice, x, y, -1)], last = row[column_beside(lattice, x, y, 1)];
    Ints left = SHIFT_IN_FIRST(Ints, (int)BRIGHTNESS_BITS(first), *own) - *own, up = *above - *own;
    Ints right = SHIFT_IN_LAST(Ints, *own, (int)BRIGHTNESS_BITS(last)) - *own, down = *below - *own;
    Ints bend = MAX(MAGNITUDE(left + right), MAGNITUDE(up + down));
    Ints across = view->phase_x ? left : right, along = view->phase_y ? up : down;
    *sums += bend + MIN(MAX(MAGNITUDE(across), MAGNITUDE(along)), 2 * bend);
}

// Adds the errors of two rows of a run.
INLINE void sum_errors(Ints* sums, const View* view, Lattice lattice, Image image, int x, int top)
{
    int bottom = row_beside(lattice, x, top, 1);
    Ints above, upper, lower, below;
    load_brightness(&above, image, x, row_beside(lattice, x, top, -1));
    load_brightness(&upper, image, x, top), load_brightness(&lower, image, x, bottom);
    load_brightness(&below, image, x, row_beside(lattice, x, bottom, 1));
    add_error(sums, view, lattice, image, x, top, &above, &upper, &lower);
    add_error(sums, view, lattice, image, x, bottom, &upper, &lower, &below);
}

// Gives each packet of the finer lattice an error: the mean of its 2 x 2 samples, in levels of
// brightness. The background, the padding and what was itself interpolated get zero.
KERNEL void estimate_errors(View view, Reprojection settings, __global const uchar* plan,
                            __global const uchar* states, __global uint* colors,
                            __global uchar* errors)
{
    Lattice lattice = lattice_below(&settings, plan);
    Image image = {colors, lattice.width, lattice.height};
    int run = MAX(LANES, 2), top = 2 * get_global_id(1);
    for (int left = get_global_id(0) * run; left < 2 * settings.repair_stride;
         left += get_global_size(0) * run) {
        Ints sums = 0;
        if (has_sample(lattice, left, top)
            && any_cast(&view, states, (int4)(left - 1, top - 1, left + run + 1, top + 3)))
            for (int x = left; x < min(left + run, lattice.width); x += LANES)
                sum_errors(&sums, &view, lattice, image, x, top);
        sums = left + LANE < lattice.width ? sums : 0;
        __global uchar* packets = errors + top / 2 * settings.repair_stride + left / 2;
#if LANES == 16
        vstore8(convert_uchar8(MIN((sums.even + sums.odd) >> 4, 255)), 0, packets);
#else
        *packets = min(sums >> 4, 255);
#endif
    }
}

// Doubles a lattice's picture along both axes.
KERNEL void expand(View view, Reprojection settings, __global const uchar* plan,
                   __global uint* colors, __global uint* depths, __global uint* out_colors,
                   __global uint* out_depths)
{
    Lattice lattice = lattice_below(&settings, plan);
    EACH_RUN(x, y, lattice.width, lattice.height) {
        Quads quads;
        if (!upsample_run(&quads, &view, lattice, colors, depths, x, y)) continue;
        store_quads(PICTURE(out_colors, out_depths, settings.width, settings.height), &view,
                    &quads);
    }
}
