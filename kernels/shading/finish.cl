// The last pass over a picture: eye-dome lighting, and the colours of partly transparent pixels.

// The neighbours lie this many pixels away, so that the steps between voxels count for little.
#define DOME_RADIUS 2
#define DOME_STRENGTH 0.16f
#define DOME_STEEPEST 40.0f  // in footprints: a deeper step is no darker
#define DOME_OUTLINE 4.0f    // what the background counts as

// Darkens the pixels that lie behind their neighbours. It follows Boucheny, "Visualisation
// scientifique interactive de grands volumes de donnees", 2009.
INLINE void dome_light(Floats* light, const Reprojection* settings, Image depths,
                       const Floats* depth, int x, int y)
{
    Floats inverse = 1 / PIXEL_AT(settings, *depth), behind = 0;
    for (int i = 0; i < 9; i++) {
        Uints bits;
        load_block(&bits, depths, x + DOME_RADIUS * (i % 3 - 1), y + DOME_RADIUS * (i / 3 - 1));
        Floats step = (*depth - AS_FLOATS(bits)) * inverse;
        step = MIN(MAX(step, 0.0f), DOME_STEEPEST);
        behind += AS_FLOATS(bits) == INFINITY ? DOME_OUTLINE : step;
    }
    *light = *depth == INFINITY ? 1.0f : 1 / (1 + DOME_STRENGTH / 8 * behind);
}

// Up to here, colours are multiplied by their alpha, so that they can be averaged.
KERNEL void finish_picture(Reprojection settings, int has_edges, __global uint* colors,
                           __global uint* depths, __global uint* out_colors,
                           __global uint* out_depths)
{
    Picture picture = PICTURE(colors, depths, settings.width, settings.height);
    EACH_BLOCK(x, y, settings.width, settings.height) {
        Pixels pixels;
        load_pixels(&pixels, picture, x, y);
        Floats light = 1, alpha = BYTE(pixels.color, 3);
        if (has_edges) dome_light(&light, &settings, picture.depth, &pixels.depth, x, y);
        light *= 255 / MAX(alpha, 1.0f);
        Vectors color;
        Uints packed;
        unpack(&color, &pixels.color);
        color.x *= light, color.y *= light, color.z *= light;
        pack(&packed, &color);
        pixels.color = packed | (pixels.color & OPAQUE);
        store_pixels(PICTURE(out_colors, out_depths, settings.width, settings.height), x, y,
                     &pixels);
    }
}
