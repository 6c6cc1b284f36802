// From hits to colours, a block of lanes at a time. The `Shading` struct and the MODE_ numbers are
// generated from svo/render/modes.py.

// A warm key light, a cool fill that moves with the camera, a sky, and a soft highlight. `open` is
// the share of the sky that is seen, and `lit` that of the key light.
INLINE void light(Vectors* color, const Shading* shading, const Vectors* normal, const Vectors* ray,
                  const Floats* open, const Floats* lit)
{
    Floats towards_key = DOT(*normal, shading->key), towards_fill = DOT(*normal, shading->fill);
    Floats key = MAX(towards_key + KEY_WRAP, 0.0f) * (0.35f + 0.65f * *open) * *lit;
    Floats fill = MAX(towards_fill, 0.0f) * *open;
    Floats sky = (0.6f + 0.4f * DOT(*normal, shading->up)) * *open + 0.05f;
    Floats mirrored = DOT(*ray, shading->key) - 2 * DOT(*normal, *ray) * towards_key;
    Floats gloss = MAX(mirrored, 0.0f);
    gloss *= gloss, gloss *= gloss, gloss *= gloss;
    gloss *= 0.07f * gloss * *open * *lit;
    // Squaring and the root stand in for the sRGB curve.
    Floats red = color->x * color->x * (0.78f * key + 0.10f * fill + 0.17f * sky) + gloss;
    Floats green = color->y * color->y * (0.73f * key + 0.13f * fill + 0.20f * sky) + gloss;
    Floats blue = color->z * color->z * (0.65f * key + 0.18f * fill + 0.25f * sky) + gloss;
    color->x = SQRT(red), color->y = SQRT(green), color->z = SQRT(blue);
}

INLINE uint hashed_color(uint number)
{
    number = (number + 1) * 0x9E3779B1;
    number = (number ^ number >> 15) * 0x85EBCA77;
    return (number ^ number >> 13) | 0x303030;
}

// Twelve hues, five apart from one level to the next so that neighbours stand out.
__constant uint LEVEL_COLORS[] = {0x5050E6, 0x9BE650, 0xE650E6, 0x50E69B, 0xE65050, 0x509BE6,
                                  0xE6E650, 0x9B50E6, 0x50E650, 0xE6509B, 0x50E6E6, 0xE69B50};

// The modes that show how the picture came about.
INLINE uint diagnostic_color(Tree tree, const View* view, const Shading* shading,
                             __global const uint* numbers, uint voxel, float depth)
{
    uint address = ADDRESS(voxel);
    if (shading->mode == MODE_LEVEL) return LEVEL_COLORS[level_of(tree, address) % 12];
    if (shading->mode == MODE_TREELET) return hashed_color(numbers[address / SLOT_WORDS]);
    if (shading->mode == MODE_DEPTH) {
        float nearness = 1 - (depth - shading->low) * shading->scale;
        return (uint)(64 + 191 * CLAMP(nearness, 0.0f, 1.0f)) * 0x010101;
    }
    // Green where nothing finer is missing, through yellow, to red at three levels and more.
    bool is_leaf = level_of(tree, address) == view->depth;
    float missing = is_leaf ? 0 : log2(error_of(tree, view, address, depth));
    float red = missing > 0 ? 0.25f + missing / 2 : 0, green = 2 - missing / 1.5f;
    return (uint)(255 * CLAMP(red, 0.0f, 1.0f)) | (uint)(220 * CLAMP(green, 0.0f, 1.0f)) << 8;
}

// Multiplies the light of sRGB colours. The curve is a power above its foot, and straight below.
INLINE void expose(Vectors* color, const Shading* shading)
{
    float straight = shading->gains[0], curved = shading->gains[1];
#define EXPOSE(c)                                                           \
    {                                                                       \
        Floats foot = straight * c, power = curved * (c + 0.055f) - 0.055f; \
        c = straight > 1 ? MIN(foot, power) : MAX(foot, power);             \
    }
    EXPOSE(color->x) EXPOSE(color->y) EXPOSE(color->z)
}

INLINE void shade_looks(Uints* pixels, const Shading* shading, const Looks* looks,
                        const Vectors* ray, const Floats* lit)
{
    *pixels = looks->color;
    if (shading->mode == MODE_COLOR && shading->gains[0] == 1) return;
    Vectors color, normal = looks->normal;
    unpack(&color, &looks->color);
    if (shading->mode == MODE_NORMAL) {
        color.x = 0.5f + normal.x / 2, color.y = 0.5f + normal.y / 2, color.z = 0.5f + normal.z / 2;
    } else if (shading->mode == MODE_SHADED) {
        face_the_eye(&normal, shading, ray);
        light(&color, shading, &normal, ray, &looks->open, lit);
    }
    if (shading->gains[0] != 1) expose(&color, shading);
    pack(pixels, &color);
}

// Writes the pixels of the packets that were not skipped; depths become world distances. With
// shadows, `blockers` has what each pixel's shadow ray hit. `blended` comes from `blend_leaves`.
KERNEL void shade(Tree tree, View view, __global const uchar* states, __global const Floats* depths,
                  __global const Uints* voxels, Shading shading, __global const uint* numbers,
                  __global const Uints* blockers, __global const Uints* blended,
                  __global uint* colors, __global uint* distances)
{
    EACH_BLOCK(x, y, view.width, view.height) {
        uchar state = states[packet_at(&view, x, y)];
        if (state == SKIPPED) {
#if LANES > 1
            // Most of a sparse lattice is skipped, so its rows are passed a tile at a time.
            if (x % TILE == 0 && !as_ulong(vload8(0, states + packet_at(&view, x, y))))
                x += TILE - SIDE;
#endif
            continue;
        }
        Uints pixels = shading.background, distance = as_uint(INFINITY);
        if (state >= CAST) {
            int block = hit_at(&view, x, y) / LANES;
            Uints voxel = voxels[block];
            Floats depth = depths[block];
#if LANES > 1
            // The records of the block after next come from main memory, and have until then.
            if (x + 8 < view.width && states[packet_at(&view, x + 8, y)] >= CAST) {
                __global const uint* later = (__global const uint*)(voxels + block + 2);
                for (int i = 0; i < LANES; i += 3)
                    PREFETCH(record_of(tree, MAX(ADDRESS(later[i]), ROOT)));
            }
#endif
            if (shading.mode > MODE_NORMAL) {
                EachUint hit = {voxel == MISS ? (Uints)ROOT : voxel}, bits = {AS_UINTS(depth)},
                         each;
                for (int i = 0; i < LANES; i++)
                    each.lane[i] = diagnostic_color(tree, &view, &shading, numbers, hit.lane[i],
                                                    as_float(bits.lane[i]));
                pixels = each.all;
            } else {
                Floats lit = 1, share;
                if (shading.has_shadows) lit = blockers[block] == MISS ? lit : 0.0f;
                Surface surface;
                Looks looks;
                if (HAS_CONTOURS && is_blended(&share, &view, &voxel, &depth)) {
                    block_rays(&surface.point, &surface.ray, &view, x, y);
                    load_looks(&looks, blended + 2 * block);
                } else {
                    find_surface(&surface, tree, &view, &voxel, &depth, x, y);
                    find_looks(&looks, tree, &shading, &surface);
                }
                shade_looks(&pixels, &shading, &looks, &surface.ray, &lit);
            }
            pixels = voxel != MISS ? pixels | OPAQUE : shading.background;
            distance = AS_UINTS(voxel != MISS ? depth * shading.voxel_size : INFINITY);
        }
        store_block((Image){colors, view.width, view.height}, x, y, &pixels);
        store_block((Image){distances, view.width, view.height}, x, y, &distance);
    }
}
