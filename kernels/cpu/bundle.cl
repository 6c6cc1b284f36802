// The parallel rays of a tile, by packets. Their origins may lie anywhere, so a packet is known by
// the box around them, seen along the rays. Each ray has a constant width, and so stops at one
// level throughout.

// Rays that lie this many of their voxels apart are scattered: their box says little of them.
#define SCATTERED 12

typedef struct {
    Rays packet[PACKETS * PACKETS];
    ulong started;     // the packets that have a ray
    ulong unfinished;  // those with a ray that has no hit
    float3 direction, across, down;
    float4 boxes[PACKETS * PACKETS];  // the least origin across and down, and the greatest
    float rears[PACKETS * PACKETS];   // the least along the rays
    Floats widths[PACKETS * PACKETS];
    ulong scattered;
    // By the scale of a brick's cells: the packets with a ray that stops there, or further down.
    ulong stopping[MAX_DEPTH + 1], passing[MAX_DEPTH + 1];
    float widest;
} Bundle;

INLINE void begin_bundle(Bundle* bundle, float3 direction)
{
    // Across two edges of the cubes, where their outlines are tightest.
    float3 size = fabs(direction);
    float3 main = size.x >= MAX(size.y, size.z) ? (float3)(1, 0, 0)
                  : size.y >= size.z            ? (float3)(0, 1, 0)
                                                : (float3)(0, 0, 1);
    bundle->direction = NONZERO(direction);
    bundle->across = cross(direction, main.yzx), bundle->down = cross(direction, main.zxy);
    bundle->started = bundle->scattered = 0, bundle->widest = 0;
    for (int scale = 0; scale <= MAX_DEPTH; scale++)
        bundle->stopping[scale] = bundle->passing[scale] = 0;
}

// The least of the values in the lanes that have a ray.
INLINE float least_of(const Floats* values, const Ints* is_cast, float sign)
{
    Floats all = *is_cast ? sign * *values : INFINITY;
    float8 eight = MIN(all.lo, all.hi);
    float4 four = MIN(eight.lo, eight.hi);
    float2 two = MIN(four.lo, four.hi);
    return sign * MIN(two.x, two.y);
}

// The scale of the voxels at which a ray of this width stops.
INLINE int scale_of(float width)
{
    return CLAMP((as_int(width) >> 23) - 127, 0, MAX_DEPTH);
}

// Adds a packet whose origins, widths and depths are set.
INLINE void add_packet(Bundle* bundle, uint index)
{
    const Rays* packet = &bundle->packet[index];
    Ints is_cast = packet->depth > 0.0f;
    if (!ANY(is_cast)) return;
    Floats u = DOT(packet->each, bundle->across), v = DOT(packet->each, bundle->down);
    Floats w = DOT(packet->each, bundle->direction);
    float4 box = (float4)(least_of(&u, &is_cast, 1), least_of(&v, &is_cast, 1),
                          least_of(&u, &is_cast, -1), least_of(&v, &is_cast, -1));
    bundle->boxes[index] = box, bundle->rears[index] = least_of(&w, &is_cast, 1);

    float widest = least_of(&bundle->widths[index], &is_cast, -1);
    int finest = scale_of(least_of(&bundle->widths[index], &is_cast, 1));
    ulong bit = 1ul << index;
    for (int scale = finest; scale <= scale_of(widest); scale++) bundle->stopping[scale] |= bit;
    bundle->passing[MIN(finest + 1, MAX_DEPTH)] |= bit;
    bundle->scattered |= box.z - box.x + box.w - box.y > (SCATTERED << finest) ? bit : 0;
    bundle->widest = MAX(bundle->widest, widest);
    bundle->started |= bit;
}

// Whether a ray that still flies passes near a cube. `centre` and `radius` are across and down.
INLINE bool passes_near(const Bundle* bundle, const Rays* packet, float2 centre, float2 radius)
{
    Ints near = (ABS(DOT(packet->each, bundle->across) - centre.x) <= radius.x)
                & (ABS(DOT(packet->each, bundle->down) - centre.y) <= radius.y)
                & (packet->depth == INFINITY);
    return ANY(near);
}

typedef union {
    ulong8 all;
    ulong child[8];
} EachSet;

// For each octant of a voxel, those of the packets that may meet it.
INLINE void deal_packets(EachSet* sets, const Bundle* bundle, ulong packets, float3 centre,
                         float child_size)
{
    float h = child_size / 2, slack = 0x1p-20f * max3(fabs(centre));  // a few roundings
    float8 x = centre.x + h * (float8)(-1, 1, -1, 1, -1, 1, -1, 1);
    float8 y = centre.y + h * (float8)(-1, -1, 1, 1, -1, -1, 1, 1);
    float8 z = centre.z + h * (float8)(-1, -1, -1, -1, 1, 1, 1, 1);
    float3 a = bundle->across, d = bundle->down, f = bundle->direction;
    float3 radius = (h + slack) * (float3)(sum3(fabs(a)), sum3(fabs(d)), sum3(fabs(f)));
    EACH_PACKET(index, packets & bundle->scattered) {
        float2 middle = (float2)(DOT(centre, a), DOT(centre, d));
        packets ^= (ulong)!passes_near(bundle, &bundle->packet[index], middle, 2 * radius.xy)
                   << index;
    }
    float8 u = a.x * x + a.y * y + a.z * z, v = d.x * x + d.y * y + d.z * z;
    float8 front = f.x * x + f.y * y + f.z * z + radius.z;
    sets->all = 0;
    EACH_PACKET(index, packets) {
        float4 box = bundle->boxes[index];
        int8 meets = (u + radius.x >= box.x) & (v + radius.y >= box.y) & (u - radius.x <= box.z)
                     & (v - radius.y <= box.w) & (front >= bundle->rears[index]);
        sets->all |=
            (ulong8)(as_ulong4(meets.s00112233), as_ulong4(meets.s44556677)) & 1ul << index;
    }
}

INLINE uchar state_of(const Rays* packet)
{
    Ints wanting = AS_INTS(packet->voxel) < 0;
    return ANY(wanting) ? CAST : CONTENT;
}
