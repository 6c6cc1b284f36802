// Averaging several samples for each pixel. Squares stand in for linear light: unlike a closer
// curve they come back to the same byte, so an even colour stays exactly as it is.

typedef struct {
    Vectors light;
    Floats alpha;
} Sum;

// Colours come and go multiplied by their alpha.
INLINE void add_light(Sum* sum, const Uints* colors)
{
    Vectors color;
    unpack(&color, colors);
    Floats alpha = BYTE(*colors, 3), weight = 255 / MAX(alpha, 1.0f);
    sum->light.x += color.x * color.x * weight, sum->light.y += color.y * color.y * weight;
    sum->light.z += color.z * color.z * weight, sum->alpha += alpha;
}

INLINE void mean_color(Uints* colors, const Sum* sum, int count)
{
    Floats alpha = sum->alpha / count, share = alpha / (255 * count);
    Floats red = sum->light.x * share, green = sum->light.y * share, blue = sum->light.z * share;
    Vectors mean = {SQRT(red), SQRT(green), SQRT(blue)};
    pack(colors, &mean);
    *colors |= AS_UINTS(TO_INTS(alpha + 0.5f)) << 24;
}

// From a picture of the pixels' corners, one larger along both axes. A pixel's depth is the
// nearest.
KERNEL void average_corners(int width, int height, __global uint* colors, __global uint* depths,
                            __global uint* out_colors, __global uint* out_depths)
{
    EACH_BLOCK(x, y, width, height) {
        Sum sum = {{0, 0, 0}, 0};
        Pixels corner, mean = {0, INFINITY};
        for (int i = 0; i < 4; i++) {
            load_pixels(&corner, PICTURE(colors, depths, width + 1, height + 1), x + i % 2,
                        y + i / 2);
            add_light(&sum, &corner.color);
            mean.depth = MIN(mean.depth, corner.depth);
        }
        mean_color(&mean.color, &sum, 4);
        store_pixels(PICTURE(out_colors, out_depths, width, height), x, y, &mean);
    }
}

// Adds a picture to the sums of the `count - 1` before it, and writes their mean.
KERNEL void accumulate(int width, int height, int count, __global Sum* sums, __global uint* colors,
                       __global uint* centre_depths, __global uint* out_colors,
                       __global uint* out_depths)
{
    EACH_BLOCK(x, y, width, height) {
        int block = y / SIDE * ((width + SIDE - 1) / SIDE) + x / SIDE;
        Sum sum = {{0, 0, 0}, 0};
        if (count > 1) sum = sums[block];
        Pixels pixels;
        load_pixels(&pixels, PICTURE(colors, centre_depths, width, height), x, y);
        add_light(&sum, &pixels.color);
        sums[block] = sum;
        mean_color(&pixels.color, &sum, count);
        store_pixels(PICTURE(out_colors, out_depths, width, height), x, y, &pixels);
    }
}

// While the camera moves: mixes in the earlier frame wherever it showed the same surface.
KERNEL void blend_with_history(View view, Reprojection settings, __global uint* colors,
                               __global uint* depths, __global uint* history_colors,
                               __global uint* history_depths)
{
    Picture picture = PICTURE(colors, depths, settings.width, settings.height);
    Picture history = PICTURE(history_colors, history_depths, settings.width, settings.height);
    EACH_BLOCK(x, y, settings.width, settings.height) {
        Ints px = x + LANE_X, py = y + LANE_Y;
        Lookup lookup;
        Pixels pixels;
        load_pixels(&pixels, picture, x, y);
        Rays rays;
        pixel_rays(&rays.origin, &rays.direction, &view, &px, &py);
        reproject_point(&lookup, &settings, history, &rays, &pixels.depth);
        Uints old;
        gather(&old, history.color, &lookup.place);
        Ints matches = MATCHES(lookup, MATCH_FOOTPRINTS * PIXEL_AT(&settings, lookup.distance));
        pixels.color = matches ? MEAN_UP(pixels.color, old) : pixels.color;
        store_block(picture.color, x, y, &pixels.color);
    }
}
