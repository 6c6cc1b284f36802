// How the surface looks at each hit, before it is lit.

typedef struct {
    Uints color;
    Vectors normal;
    Floats open;  // the share of the sky that is seen
} Looks;

INLINE void find_looks(Looks* looks, Tree tree, const Shading* shading, const Surface* surface)
{
    EachUint colors;
    if (shading->scalar_bytes) {
        for (int i = 0; i < LANES; i++)
            colors.lane[i] = stored_scalar(record_of(tree, surface->addresses.lane[i]), shading);
        map_scalars(&colors, shading);
    } else if (shading->rise.y + shading->rise.z > 0) {
        Floats heights = DOT(surface->point, shading->rise);  // above the eye
        map_values(&colors, shading, &heights);
    } else {
#ifdef COLOR_OFFSET
        read_field(&colors.all, tree, &surface->records, COLOR_OFFSET, 3);
        if (HAS_CONTOURS && ANY(surface->is_second)) {
            Uints second;
            read_field(&second, tree, &surface->records, SECOND_COLOR_OFFSET, 3);
            colors.all = surface->is_second ? second : colors.all;
        }
#else
        colors.all = DEFAULT_GREY * 0x010101;
#endif
    }
    Uints occlusion = 255;
#ifdef AO_OFFSET
    read_field(&occlusion, tree, &surface->records, AO_OFFSET, 1);
#endif
    *looks = (Looks){colors.all, surface->normal, BYTE(occlusion, 0) * (1.0f / 255)};
}

// Leaves with contours begin to blend with their neighbours at this width in pixels, and do so
// fully from half as much again. Finer rays, such as those of supersampling, begin earlier.
#define BLENDED_PIXELS 4

// Whether any lane's hit is near enough for that. `share` says how fully, for each.
INLINE bool is_blended(Floats* share, const View* view, const Uints* voxels, const Floats* depths)
{
    Floats widths = FOOTPRINT(view, *depths) * (sqrt(view->detail) * BLENDED_PIXELS);
    Ints is_near = (*voxels != MISS) & (widths < 1.0f);
    *share = is_near ? MIN(2 / widths - 2, 1.0f) : 0.0f;
    return ANY(is_near);
}

// In two words: the colour with the occlusion, and ten bits for each component of the normal.
INLINE void store_looks(__global Uints* words, const Looks* looks)
{
#define TEN_BITS(c) AS_UINTS(TO_INTS(looks->normal.c * 511 + 511.5f))
    words[0] = (looks->color & 0xFFFFFF) | AS_UINTS(TO_INTS(looks->open * 255 + 0.5f)) << 24;
    words[1] = TEN_BITS(x) | TEN_BITS(y) << 10 | TEN_BITS(z) << 20;
}

INLINE void load_looks(Looks* looks, __global const Uints* words)
{
    Uints first = words[0], second = words[1];
#define COMPONENT(i) (TO_FLOATS(AS_INTS(second >> 10 * i & 1023)) * (1.0f / 511) - 1)
    *looks = (Looks){first & 0xFFFFFF,
                     {COMPONENT(0), COMPONENT(1), COMPONENT(2)},
                     BYTE(first, 3) * (1.0f / 255)};
}
