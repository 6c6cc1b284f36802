// Making pixels from other pixels: what all such kernels share, and copying from earlier frames.
// The `Reprojection` struct is generated from svo/render/passes/view.py.
//
// The image is cut into patches, and `plan` holds each one's method. A kernel here fills the
// patches of one method. Where it cannot tell what a pixel shows, it marks that pixel's packet in
// `repairs`, the states of the full lattice, and the raycaster casts it anew.

// A depth edge is a step of this many footprints. Flat ground reaches it at 10° below the horizon.
#define EDGE_FOOTPRINTS 12.0f
// Rounding to a pixel, and a coarser voxel's bulge, move a surface by a few footprints.
#define MATCH_FOOTPRINTS 8.0f
// The footprint of a pixel at a distance, in world units.
#define PIXEL_AT(settings, depth) ((settings)->pixel_width + (depth) * (settings)->pixel_size)

typedef struct {
    Uints color;
    Floats depth;  // in world units
} Pixels;

typedef struct {
    Image color, depth;
} Picture;

#define PICTURE(colors, depths, width, height) \
    ((Picture){{colors, width, height}, {depths, width, height}})

INLINE void load_pixels(Pixels* pixels, Picture picture, int x, int y)
{
    Uints depth;
    load_block(&pixels->color, picture.color, x, y);
    load_block(&depth, picture.depth, x, y);
    pixels->depth = AS_FLOATS(depth);
}

INLINE void store_pixels(Picture picture, int x, int y, const Pixels* pixels)
{
    Uints depth = AS_UINTS(pixels->depth);
    store_block(picture.color, x, y, &pixels->color);
    store_block(picture.depth, x, y, &depth);
}

// Whether a point is the kernel's to fill, in an image with `1 << shift` points to a patch.
INLINE bool is_planned(const Reprojection* settings, __global const uchar* plan, int x, int y,
                       int shift)
{
    return x >= 0 && y >= 0
           && settings->methods >> plan[(y >> shift) * settings->patches_x + (x >> shift)] & 1;
}

INLINE void repair(const Reprojection* settings, __global uchar* repairs, int x, int y)
{
    if (x < settings->width && y < settings->height)
        repairs[(y >> 2) * settings->repair_stride + (x >> 2)] = CAST;
}

// The mean of each byte, rounded up or down. No carry crosses from one byte to the next.
#define MEAN_UP(a, b) (((a) | (b)) - (((a) ^ (b)) >> 1 & 0x7F7F7F7F))
#define MEAN_DOWN(a, b) (((a) & (b)) + (((a) ^ (b)) >> 1 & 0x7F7F7F7F))
#define BRIGHTNESS_BITS(c) (((c) & 0xFF) + ((c) >> 7 & 0x1FE) + ((c) >> 16 & 0xFF))  // 0 to 1020
#define BRIGHTNESS(c) AS_INTS(BRIGHTNESS_BITS(c))

// Where the point at `depth` along a pixel's ray lay in the earlier picture, and what was there.
typedef struct {
    Floats x, y;
    Floats distance;  // of the point from the earlier eye
    Ints place;       // of the nearest pixel
    Floats found;     // its depth; NaN outside that picture
} Lookup;

typedef struct {
    Vectors origin, direction;
} Rays;

INLINE void gather(Uints* values, Image image, const Ints* places)
{
    EachUint at = {AS_UINTS(*places)}, found;
#pragma unroll
    for (int i = 0; i < LANES; i++) found.lane[i] = image.pixels[at.lane[i]];
    *values = found.all;
}

// Projects the points at `depth` along these rays into the earlier picture, and reads its depth.
INLINE void reproject_point(Lookup* lookup, const Reprojection* settings, Picture history,
                            const Rays* rays, const Floats* depth)
{
    Vectors ray = rays->direction;
    Floats w = 1;
    if (settings->pixel_width > 0) {  // the rays are parallel, and a miss is taken at the eye
        Floats way = *depth == INFINITY ? 0.0f : *depth;
        Vectors p = {rays->origin.x * settings->voxel_size + way * ray.x + settings->moved.x,
                     rays->origin.y * settings->voxel_size + way * ray.y + settings->moved.y,
                     rays->origin.z * settings->voxel_size + way * ray.z + settings->moved.z};
        lookup->x = DOT(p, settings->to_x) + settings->to_x.w;
        lookup->y = DOT(p, settings->to_y) + settings->to_y.w;
        lookup->distance = *depth == INFINITY ? INFINITY : DOT(p, settings->to_z);
    } else {
        Floats inverse = 1 / *depth;  // dividing by the depth keeps a miss, at infinity, finite
        Vectors p = {ray.x + settings->moved.x * inverse, ray.y + settings->moved.y * inverse,
                     ray.z + settings->moved.z * inverse};
        Floats squared = DOT(p, p);
        w = DOT(p, settings->to_z);
        lookup->x = DOT(p, settings->to_x) / w, lookup->y = DOT(p, settings->to_y) / w;
        lookup->distance = SQRT(squared) * *depth;
    }
    Floats x = lookup->x + 0.5f, y = lookup->y + 0.5f;
    Ints inside = (w > 0.0f) & (x >= 0.0f) & (y >= 0.0f) & (x < (float)history.color.width)
                  & (y < (float)history.color.height);
    x = inside ? x : 0.0f, y = inside ? y : 0.0f;
    lookup->place = TO_INTS(y) * history.color.width + TO_INTS(x);
    Uints depths;
    gather(&depths, history.depth, &lookup->place);
    lookup->found = inside ? AS_FLOATS(depths) : NAN;
}

#define MATCHES(lookup, slack)             \
    (((lookup).found == (lookup).distance) \
     | ((ABS((lookup).found - (lookup).distance) <= (slack)) & ((lookup).distance < INFINITY)))

// Copies patches of an earlier picture from the same camera.
KERNEL void keep(Reprojection settings, __global const uchar* plan, __global uint* out_colors,
                 __global uint* out_depths, __global uint* history_colors,
                 __global uint* history_depths)
{
    EACH_BLOCK(x, y, settings.width, settings.height) {
        if (!is_planned(&settings, plan, x, y, settings.patch_shift)) continue;
        Pixels pixels;
        load_pixels(&pixels,
                    PICTURE(history_colors, history_depths, settings.width, settings.height), x, y);
        store_pixels(PICTURE(out_colors, out_depths, settings.width, settings.height), x, y,
                     &pixels);
    }
}

// Draws patches from a cached picture. Each pixel first assumes its patch's distance, then takes
// the depth that it finds there, and is accepted if that leads to a pixel of the same depth.
KERNEL void warp(View view, Reprojection settings, __global const uchar* plan,
                 __global uchar* repairs, __global const float* distances,
                 __global uint* out_colors, __global uint* out_depths,
                 __global uint* history_colors, __global uint* history_depths)
{
    Picture history = PICTURE(history_colors, history_depths, settings.width, settings.height);
    EACH_BLOCK(x, y, settings.width, settings.height) {
        if (!is_planned(&settings, plan, x, y, settings.patch_shift)) continue;
        Ints px = x + LANE_X, py = y + LANE_Y;
        Rays rays;
        Lookup lookup;
        Pixels pixels;
        pixel_rays(&rays.origin, &rays.direction, &view, &px, &py);
        pixels.depth = distances[(y >> settings.patch_shift) * settings.patches_x
                                 + (x >> settings.patch_shift)];
        reproject_point(&lookup, &settings, history, &rays, &pixels.depth);
        pixels.depth += lookup.found - lookup.distance;
        reproject_point(&lookup, &settings, history, &rays, &pixels.depth);
        Ints wrong = !(MATCHES(lookup, MATCH_FOOTPRINTS * PIXEL_AT(&settings, lookup.distance)));
        if (ANY(wrong)) repair(&settings, repairs, x, y);
        gather(&pixels.color, history.color, &lookup.place);
        store_pixels(PICTURE(out_colors, out_depths, settings.width, settings.height), x, y,
                     &pixels);
    }
}
