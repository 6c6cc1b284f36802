// From hits to colours, a block of lanes at a time. The `Shading` struct and the MODE_
// numbers are generated from svo/render/modes.py. COLOR_OFFSET, NORMAL_OFFSET and AO_OFFSET are
// defined for the attributes that the model has.

typedef struct {
    Floats x, y, z;
} Vectors;  // also red, green and blue: sRGB from 0 to 1

#define DOT(a, b) ((a).x * (b).x + (a).y * (b).y + (a).z * (b).z)
#define BYTE(words, i) (TO_FLOATS(AS_INTS((words) >> 8 * (i)&0xFF)))

INLINE void normalise(Vectors* v)
{
    Floats squared = DOT(*v, *v), scale = 1 / SQRT(squared);
    v->x *= scale, v->y *= scale, v->z *= scale;
}

INLINE void unpack(Vectors* color, const Uints* words)
{
    color->x = BYTE(*words, 0) * (1.0f / 255);
    color->y = BYTE(*words, 1) * (1.0f / 255);
    color->z = BYTE(*words, 2) * (1.0f / 255);
}

INLINE void pack(Uints* words, const Vectors* color)
{
    Floats red = color->x * 255 + 0.5f, green = color->y * 255 + 0.5f, blue = color->z * 255 + 0.5f;
    red = CLAMP(red, 0.0f, 255.0f), green = CLAMP(green, 0.0f, 255.0f),
    blue = CLAMP(blue, 0.0f, 255.0f);
    *words = AS_UINTS(TO_INTS(red) | TO_INTS(green) << 8 | TO_INTS(blue) << 16) | 0xFF000000;
}

// Little-endian, at any alignment.
INLINE uint read_bytes(__global const uchar* bytes, int count)
{
    uint word = 0;
    for (int i = 0; i < count; i++) word |= (uint)bytes[i] << 8 * i;
    return word;
}

// Viridis, and then each palette: 256 entries apiece.
__constant uint COLOR_MAPS[] = {COLOR_MAP_ENTRIES};

INLINE void map_values(EachUint* words, const Shading* shading, const Floats* values)
{
    Floats place = (*values - shading->low) * shading->scale * 255 + 0.5f;
    place = shading->palette ? CLAMP(*values, -0x1p30f, 0x1p30f) : CLAMP(place, 0.0f, 255.0f);
    EachUint entries = {(AS_UINTS(TO_INTS(place)) & 255) + shading->palette};
#pragma unroll
    for (int i = 0; i < LANES; i++) words->lane[i] = COLOR_MAPS[entries.lane[i]];
    words->all = *values == *values ? words->all : DEFAULT_GREY * 0x010101;
}

// From the bytes of a scalar attribute to its colours.
INLINE void map_scalars(EachUint* words, const Shading* shading)
{
    int unused = 32 - 8 * min(shading->scalar_bytes, 4);
    Uints bits = words->all << unused;
    Ints signed_values = AS_INTS(bits) >> unused, halves = AS_INTS(bits >> unused >> 1),
         odd = AS_INTS(bits >> unused & 1);
    Floats values = shading->scalar_kind == 'f'   ? AS_FLOATS(bits)
                    : shading->scalar_kind == 'i' ? TO_FLOATS(signed_values)
                                                  : 2 * TO_FLOATS(halves) + TO_FLOATS(odd);
    map_values(words, shading, &values);
}

#if HAS_FLOAT64
// Not every device has doubles. So the 53 bits are split between two floats, and what is left of
// them after taking away the base, or whole rounds of the palette, fits into one.
INLINE float narrowed(__global const uchar* bytes, const Shading* shading)
{
    uint low = read_bytes(bytes, 4), high = read_bytes(bytes + 4, 4);
    int exponent = (int)((high >> 20) & 0x7FF) - 1023;
    if (exponent > 127) return NAN;
    float sign = (high >> 31) ? -1.0f : 1.0f;
    uint leading = (1 << 23) | ((high & 0xFFFFF) << 3) | (low >> 29);
    float upper = sign * ldexp((float)leading, exponent - 23);
    float lower = sign * ldexp((float)(low & 0x1FFFFFFF), exponent - 52);
    if (shading->palette) return fmod(upper, 256.0f) + fmod(lower, 256.0f);
    return (upper - shading->base[0]) + (lower - shading->base[1]);
}
#endif

// The bytes of a scalar attribute, or those of a float in place of a float64.
INLINE uint stored_scalar(__global const uchar* record, const Shading* shading)
{
    __global const uchar* bytes = record + shading->scalar_offset;
#if HAS_FLOAT64
    if (shading->scalar_bytes == 8) return as_uint(narrowed(bytes, shading));
#endif
    return shading->scalar_bytes == 4   ? read_bytes(bytes, 4)
           : shading->scalar_bytes == 2 ? read_bytes(bytes, 2)
                                        : *bytes;
}

INLINE void unit_rays(Vectors* ray, const View* view, int x, int y)
{
    Ints px = PIXEL_X(view, x + LANE_X), py = PIXEL_Y(view, y + LANE_Y);
    Floats fx = TO_FLOATS(px), fy = TO_FLOATS(py);
    ray->x = RAY(view, fx, fy, x), ray->y = RAY(view, fx, fy, y), ray->z = RAY(view, fx, fy, z);
    normalise(ray);
}

INLINE uint stored_color(__global const uchar* record)
{
#ifdef COLOR_OFFSET
    return read_bytes(record + COLOR_OFFSET, 3);
#else
    return DEFAULT_GREY * 0x010101;
#endif
}

// The normal in the low two bytes, and the ambient occlusion in the third.
INLINE uint stored_shape(__global const uchar* record)
{
    uint shape = 0xFF0000;
#ifdef AO_OFFSET
    shape = record[AO_OFFSET] << 16;
#endif
#ifdef NORMAL_OFFSET
    shape |= read_bytes(record + NORMAL_OFFSET, 2);
#endif
    return shape;
}

// For a model without normals: that of the face through which the ray entered the voxel, which is
// the axis on which the hit lies closest to a border between voxels of its level.
INLINE uint face_normal(Tree tree, const View* view, uint address, float depth, int x, int y)
{
    int size = 1 << (view->depth - level_of(tree, address));
    float3 ray = normalize(RAY(view, (float)PIXEL_X(view, x), (float)PIXEL_Y(view, y), xyz));
    float3 hit =
        (convert_float3(view->eye_cell.xyz & (size - 1)) + view->eye_fraction.xyz + depth * ray)
        / size;
    float3 off = fabs(hit - rint(hit));
    uint one = OCTAHEDRAL_SCALE, minus_one = -OCTAHEDRAL_SCALE & 0xFF;
    if (off.x <= off.y && off.x <= off.z) return ray.x < 0 ? one : minus_one;
    return off.y <= off.z ? (ray.y < 0 ? one : minus_one) << 8 : ray.z < 0 ? 0 : one | one << 8;
}

INLINE void decode_normals(Vectors* normal, const Uints* shapes)
{
    Ints u_codes = AS_INTS(*shapes << 24) >> 24, v_codes = AS_INTS(*shapes << 16) >> 24;
    Floats u = TO_FLOATS(u_codes), v = TO_FLOATS(v_codes);
    normal->z = (float)OCTAHEDRAL_SCALE - ABS(u) - ABS(v);
    Floats fold = MAX(-normal->z, 0.0f);
    normal->x = u < 0.0f ? u + fold : u - fold;
    normal->y = v < 0.0f ? v + fold : v - fold;
    normalise(normal);
}

// Both sides are lit. Voxels on an outline face away a little without being a back side, so the
// normal turns over only from 20° past the outline. The far slope of a steep ridge gets that far,
// and would then face the ground in dark specks. So unless the ray rises, it keeps facing up, as
// the near slope does.
INLINE void face_the_eye(Vectors* normal, const Shading* shading, const Vectors* ray)
{
    Floats side = DOT(*normal, *ray) > 0.35f ? (Floats)-1 : (Floats)1;
    Floats share = 1.4f - 2.6f * DOT(*ray, shading->up), height = DOT(*normal, shading->up);
    Floats lift = 2 * MAX(-side, 0.0f) * MAX(height, 0.0f) * CLAMP(share, 0.0f, 1.0f);
    normal->x = side * normal->x + lift * shading->up.x;
    normal->y = side * normal->y + lift * shading->up.y;
    normal->z = side * normal->z + lift * shading->up.z;
    normalise(normal);
}

// A warm key light and a cool fill that move with the camera, a sky, and a soft highlight.
INLINE void light(Vectors* color, const Shading* shading, const Vectors* normal, const Vectors* ray,
                  const Floats* open)
{
    Floats towards_key = DOT(*normal, shading->key), towards_fill = DOT(*normal, shading->fill);
    Floats key = MAX(towards_key + 0.1f, 0.0f) * (0.35f + 0.65f * *open);
    Floats fill = MAX(towards_fill, 0.0f) * *open;
    Floats sky = (0.6f + 0.4f * DOT(*normal, shading->up)) * *open + 0.05f;
    Floats mirrored = DOT(*ray, shading->key) - 2 * DOT(*normal, *ray) * towards_key;
    Floats gloss = MAX(mirrored, 0.0f);
    gloss *= gloss, gloss *= gloss, gloss *= gloss;
    gloss *= 0.07f * gloss * *open;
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

INLINE void shade_hits(Uints* pixels, Tree tree, const View* view, const Shading* shading,
                       __global const uint* numbers, const Uints* voxels, const Floats* depths,
                       int x, int y)
{
    EachUint hit = {*voxels == MISS ? (Uints)ROOT : ADDRESS(*voxels)}, depth = {AS_UINTS(*depths)},
             colors, shapes;
    if (shading->mode > MODE_NORMAL) {
        for (int i = 0; i < LANES; i++)
            colors.lane[i] = diagnostic_color(tree, view, shading, numbers, hit.lane[i],
                                              as_float(depth.lane[i]));
        *pixels = colors.all | 0xFF000000;
        return;
    }
#pragma unroll  // so that the cache misses of all lanes overlap
    for (int i = 0; i < LANES; i++) {
        __global const uchar* record = record_of(tree, hit.lane[i]);
        colors.lane[i] = stored_color(record);
        shapes.lane[i] = stored_shape(record);
#ifndef NORMAL_OFFSET
        shapes.lane[i] |= face_normal(tree, view, hit.lane[i], as_float(depth.lane[i]),
                                      x + i % SIDE, y + i / SIDE);
#endif
    }
    Vectors ray;
    unit_rays(&ray, view, x, y);
    if (shading->scalar_bytes) {
        for (int i = 0; i < LANES; i++)
            colors.lane[i] = stored_scalar(record_of(tree, hit.lane[i]), shading);
        map_scalars(&colors, shading);
    } else if (shading->rise.y + shading->rise.z > 0) {
        Floats heights = *depths * DOT(ray, shading->rise);  // above the eye
        map_values(&colors, shading, &heights);
    }
    *pixels = colors.all | 0xFF000000;
    if (shading->mode == MODE_COLOR) return;

    Vectors color, normal;
    decode_normals(&normal, &shapes.all);
    if (shading->mode == MODE_NORMAL) {
        color.x = 0.5f + normal.x / 2, color.y = 0.5f + normal.y / 2, color.z = 0.5f + normal.z / 2;
    } else {
        Floats open = BYTE(shapes.all, 2) * (1.0f / 255);
        unpack(&color, &colors.all);
        face_the_eye(&normal, shading, &ray);
        light(&color, shading, &normal, &ray, &open);
    }
    pack(pixels, &color);
}

// Writes the pixels of the packets that were not skipped; depths become world distances.
__kernel void shade(Tree tree, View view, __global const uchar* states,
                    __global const Floats* depths, __global const Uints* voxels, Shading shading,
                    __global const uint* numbers, __global uint* colors, __global uint* distances)
{
    EACH_BLOCK(x, y, view.width, view.height) {
        uchar state = states[packet_at(&view, x, y)];
        if (state == SKIPPED) continue;
        Uints pixels = BACKGROUND, distance = as_uint(INFINITY);
        if (state >= CAST) {
            Uints voxel = voxels[hit_at(&view, x, y) / LANES];
            Floats depth = depths[hit_at(&view, x, y) / LANES];
            shade_hits(&pixels, tree, &view, &shading, numbers, &voxel, &depth, x, y);
            pixels = voxel != MISS ? pixels : BACKGROUND;
            distance = AS_UINTS(depth * shading.voxel_size);
        }
        store_block((Image){colors, view.width, view.height}, x, y, &pixels);
        store_block((Image){distances, view.width, view.height}, x, y, &distance);
    }
}
