// Code written for LANES pixels at once: 4 x 4 on a CPU, or 4 x 2 for its camera rays, and 1 on a
// GPU, whose threads are lanes.
//
// Some CPU runtimes crash in built-in functions with 16-wide arguments, so lanes use operators
// only, and anything else goes through the helpers here.

// Where clang compiles for a CPU, its own built-ins are leaner than those of the runtime's library.
#if defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__))
#define PREFETCH(pointer) __builtin_prefetch((const __private void*)(size_t)(pointer))
#define CONVERT(type, x) __builtin_convertvector(x, type)
#define TRAILING_ZEROS(x) __builtin_ctzl(x)
#else
#define PREFETCH(pointer) prefetch(pointer, 1)
#define CONVERT(type, x) convert_##type(x)
#define TRAILING_ZEROS(x) (63 - (int)clz((ulong)(x) & -(ulong)(x)))
#endif

#if LANES == 16
typedef float16 Floats;
typedef int16 Ints;
typedef uint16 Uints;
#define AS_FLOATS(x) as_float16(x)
#define AS_INTS(x) as_int16(x)
#define AS_UINTS(x) as_uint16(x)
#define TO_FLOATS(x) ((Floats)(CONVERT(float8, (x).lo), CONVERT(float8, (x).hi)))
#define TO_INTS(x) ((Ints)(CONVERT(int8, (x).lo), CONVERT(int8, (x).hi)))
#define SQRT(x) ((Floats)(sqrt((x).lo), sqrt((x).hi)))
#define SIDE 4
#define LANE_X ((Ints)(0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3))
#define LANE_Y ((Ints)(0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3))
#if defined(__AVX512F__) && defined(__clang__)
#define ANY(mask) (__builtin_ia32_cmpd512_mask(mask, (Ints)0, 1, 0xFFFF) != 0)
#elif defined(__AVX__) && defined(__clang__)
#define ANY(mask) (__builtin_ia32_movmskps256(as_float8((mask).lo | (mask).hi)) != 0)
#else
#define ANY(mask) any((mask).lo | (mask).hi)
#endif
#elif LANES == 8
typedef float8 Floats;
typedef int8 Ints;
typedef uint8 Uints;
#define AS_FLOATS(x) as_float8(x)
#define AS_INTS(x) as_int8(x)
#define AS_UINTS(x) as_uint8(x)
#define TO_FLOATS(x) CONVERT(float8, x)
#define TO_INTS(x) CONVERT(int8, x)
#define SQRT(x) sqrt(x)
#define SIDE 4
#define LANE_X ((Ints)(0, 1, 2, 3, 0, 1, 2, 3))
#define LANE_Y ((Ints)(0, 0, 0, 0, 1, 1, 1, 1))
#define ANY(mask) (bits_where(mask) != 0)
#else
typedef float Floats;
typedef int Ints;
typedef uint Uints;
#define AS_FLOATS(x) as_float(x)
#define AS_INTS(x) as_int(x)
#define AS_UINTS(x) as_uint(x)
#define TO_FLOATS(x) ((float)(x))
#define TO_INTS(x) ((int)(x))
#define SQRT(x) sqrt(x)
#define SIDE 1
#define LANE_X 0
#define LANE_Y 0
#define ANY(mask) (mask)
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define CLAMP(x, low, high) MIN(MAX(x, low), high)
#define ABS(x) AS_FLOATS(AS_INTS(x) & 0x7FFFFFFF)

// For what lanes cannot do together, such as reading from scattered addresses.
typedef union {
    Uints all;
    uint lane[LANES];
} EachUint;

#define INLINE static inline __attribute__((always_inline))
#define KERNEL __kernel __attribute__((reqd_work_group_size(GROUP, GROUP, 1)))

typedef struct {
    Floats x, y, z;
} Vectors;

#define DOT(a, b) ((a).x * (b).x + (a).y * (b).y + (a).z * (b).z)
#define BYTE(words, i) (TO_FLOATS(AS_INTS((words) >> 8 * (i) & 0xFF)))

INLINE void normalise(Vectors* v)
{
    Floats squared = DOT(*v, *v), scale = 1 / SQRT(squared);
    v->x *= scale, v->y *= scale, v->z *= scale;
}

INLINE float max3(float3 v)
{
    return MAX(MAX(v.x, v.y), v.z);
}

INLINE float min3(float3 v)
{
    return MIN(MIN(v.x, v.y), v.z);
}

INLINE float sum3(float3 v)
{
    return v.x + v.y + v.z;
}

// The blocks of lanes that a work-item takes: a whole row of them on a CPU, and one on a GPU.
#define EACH_BLOCK(x, y, width, height)                                \
    for (int x = get_global_id(0) * SIDE, y = get_global_id(1) * SIDE; \
         x < (width) && y < (height); x += get_global_size(0) * SIDE)

// Rows of pixels. A block may hang over the right or the lower edge, where it has no pixels.
typedef struct {
    __global uint* pixels;
    int width, height;
} Image;

INLINE void store_block(Image image, int x, int y, const Uints* values)
{
    __global uint* corner = image.pixels + y * image.width + x;
#if LANES == 16
    if (x + 4 <= image.width && y + 4 <= image.height) {
        vstore4(values->s0123, 0, corner), vstore4(values->s4567, 0, corner + image.width);
        vstore4(values->s89ab, 0, corner + 2 * image.width),
            vstore4(values->scdef, 0, corner + 3 * image.width);
        return;
    }
#endif
    EachUint each = {*values};
    for (int j = 0; j < min(SIDE, image.height - y); j++)
        for (int i = 0; i < min(SIDE, image.width - x); i++)
            corner[j * image.width + i] = each.lane[j * SIDE + i];
}

// Beyond any edge, the nearest pixel is read.
INLINE void load_block(Uints* values, Image image, int x, int y)
{
#if LANES == 16
    if (x >= 0 && y >= 0 && x + 4 <= image.width && y + 4 <= image.height) {
        __global const uint* corner = image.pixels + y * image.width + x;
        *values = (Uints)(vload4(0, corner), vload4(0, corner + image.width),
                          vload4(0, corner + 2 * image.width), vload4(0, corner + 3 * image.width));
        return;
    }
#endif
    EachUint each;
    for (int i = 0; i < LANES; i++) {
        int row = clamp(y + i / SIDE, 0, image.height - 1);
        each.lane[i] = image.pixels[row * image.width + clamp(x + i % SIDE, 0, image.width - 1)];
    }
    *values = each.all;
}

// Reorders child masks, so that bit i stands for octant i ^ flip. It works on numbers and on lanes.
#define PUT_IN_ORDER(mask, flip)                                               \
    mask = ((flip) & 1) != 0 ? (mask & 0x55) << 1 | (mask >> 1 & 0x55) : mask, \
    mask = ((flip) & 2) != 0 ? (mask & 0x33) << 2 | (mask >> 2 & 0x33) : mask, \
    mask = ((flip) & 4) != 0 ? (mask & 0x0F) << 4 | mask >> 4 : mask

#if LANES > 1
// A bit for each of eight comparisons that holds.
INLINE uint bits_where(int8 holds)
{
#if defined(__AVX__) && defined(__clang__)
    return __builtin_ia32_movmskps256(as_float8(holds));
#else
    int8 bits = holds & (int8)(1, 2, 4, 8, 16, 32, 64, 128);
    int4 fours = bits.lo | bits.hi;
    return fours.x | fours.y | fours.z | fours.w;
#endif
}
#endif

#if LANES == 16
INLINE uint lanes_where(const Ints* holds)
{
    return bits_where(holds->lo) | bits_where(holds->hi) << 8;
}

// Each lane's entry of a table of 64, by the low six bits of its index.
INLINE void look_up(Uints* values, const EachUint* table, const Ints* indices)
{
#if defined(__AVX512F__) && defined(__clang__)
#define OF_TWO(k) \
    __builtin_ia32_vpermi2vard512(AS_INTS(table[k].all), *indices, AS_INTS(table[k + 1].all))
    *values = AS_UINTS((*indices & 32) != 0 ? OF_TWO(2) : OF_TWO(0));
#else
    EachUint at = {AS_UINTS(*indices & 63)}, found;
#pragma unroll
    for (int i = 0; i < LANES; i++) found.lane[i] = ((const uint*)table)[at.lane[i]];
    *values = found.all;
#endif
}
#endif
