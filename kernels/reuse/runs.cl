// Lanes as a run of pixels along one row. A run may hang over the right edge.

#if LANES == 16
#define LANE (LANE_X + 4 * LANE_Y)
// Move every lane on by one, and fill the gap with a number.
#define SHIFT_IN_FIRST(Type, first, v) ((Type)(first, (v).s012, (v).s3456, (v).s789abcde))
#define SHIFT_IN_LAST(Type, v, last) ((Type)((v).s12345678, (v).s9abc, (v).sdef, last))
#else
#define LANE 0
#define SHIFT_IN_FIRST(Type, first, v) (first)
#define SHIFT_IN_LAST(Type, v, last) (last)
#endif

// The runs that a work-item takes: a whole row of them on a CPU, and one on a GPU.
#define EACH_RUN(x, y, width, height)                                                         \
    for (int x = get_global_id(0) * LANES, y = get_global_id(1); x < (width) && y < (height); \
         x += get_global_size(0) * LANES)

// Beyond the edge, the last pixel is read.
INLINE void load_run(Uints* values, Image image, int x, int y)
{
    __global const uint* row = image.pixels + y * image.width;
#if LANES == 16
    if (x + 16 <= image.width) {
        *values = (Uints)(vload8(0, row + x), vload8(1, row + x));
        return;
    }
#endif
    EachUint each;
    for (int i = 0; i < LANES; i++) each.lane[i] = row[min(x + i, image.width - 1)];
    *values = each.all;
}

// Two runs' worth of pixels: one of `even`, one of `odd`, and so on.
INLINE void store_alternating(Image image, int x, int y, const Uints* even, const Uints* odd)
{
    __global uint* start = image.pixels + y * image.width + x;
#if LANES == 16
    if (x + 32 <= image.width) {
#define STORE_PART(part, lanes) vstore8(((uint8)(even->lanes, odd->lanes)).s04152637, part, start)
        STORE_PART(0, s0123), STORE_PART(1, s4567), STORE_PART(2, s89ab), STORE_PART(3, scdef);
        return;
    }
#endif
    EachUint both[2] = {{*even}, {*odd}};
    for (int i = 0; i < min(2 * LANES, image.width - x); i++) start[i] = both[i % 2].lane[i / 2];
}
