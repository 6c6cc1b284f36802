// Code written for LANES pixels at once: 16 on a CPU, and 1 on a GPU, whose threads are its lanes.
//
// Some CPU runtimes crash in built-in functions with 16-wide arguments, so lanes use operators
// only, and anything else goes through the helpers here.

#if LANES == 16
typedef float16 Floats;
typedef int16 Ints;
typedef uint16 Uints;
#define AS_FLOATS(x) as_float16(x)
#define AS_INTS(x) as_int16(x)
#define AS_UINTS(x) as_uint16(x)
#define TO_FLOATS(x) ((Floats)(convert_float8((x).lo), convert_float8((x).hi)))
#define TO_INTS(x) ((Ints)(convert_int8((x).lo), convert_int8((x).hi)))
#define SQRT(x) ((Floats)(sqrt((x).lo), sqrt((x).hi)))
#define LANE_INDEX ((Ints)(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15))
#if defined(__AVX__) && defined(__clang__)
#define ANY(mask) (__builtin_ia32_movmskps256(as_float8((mask).lo | (mask).hi)) != 0)
#else
#define ANY(mask) any((mask).lo | (mask).hi)
#endif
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
#define LANE_INDEX 0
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
