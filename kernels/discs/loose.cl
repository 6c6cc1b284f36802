// The traversal for discs, hidden classes and a far limit, on any device and for any kind of ray.
//
// A point's disc reaches beyond its cell, but no further than the greatest radius, which each voxel
// stores. So this is a loose octree, whose voxels are bounded by spheres that overlap. A hit does
// not end the walk, but prunes what cannot beat it.
//
// On a CPU the 64 packets of a tile walk the tree together. Each is enclosed in a beam, and a voxel
// is tested against 16 beams at once. Rays are only tested against the voxels that stop them. On a
// GPU the same code has one packet of one ray.

#if LANES > 1
#define FLOWN 64
typedef ulong PacketSet;
#else
#define FLOWN 1
typedef uchar PacketSet;
#endif

// In sizes of the voxel. Its points lie anywhere in it, so its disc is larger than theirs. Points
// with discs below the least size are so dense that their cubes leave no gap.
#define DISC_GROWTH 0.35f
#define LEAST_DISC 0.4f
#define HALF_DIAGONAL 0.867f

typedef union {
    Floats all[FLOWN / LANES];
    float of[FLOWN];
} EachPacket;

// At any distance, a packet's rays lie within `width + spread * distance` of its beam's axis.
typedef struct {
    EachPacket origin[3], axis[3], width, spread;
    EachPacket stretch;  // 1 / (1 - spread)
    EachPacket worst;    // no hit beyond this can change the packet
} Beams;

// The caller sets all up to `spread`, and then adds packets.
typedef struct {
    int3 cell;  // positions count from this leaf cell
    float3 fraction;
    float spread;
    float narrowest, widest;  // of the rays
    uint flip;                // the octant that they meet first
    PacketSet flown;
    Beams beams;
    Packet packet[FLOWN];
} Flight;

INLINE float3 place_of(const Flight* flight, int3 cell)
{
    return convert_float3(cell - flight->cell) - flight->fraction;
}

INLINE float greatest(const Floats* values)
{
#if LANES > 1
    float8 eight = MAX(values->lo, values->hi);
    float4 four = MAX(eight.lo, eight.hi);
    float2 two = MAX(four.lo, four.hi);
    return MAX(two.x, two.y);
#else
    return *values;
#endif
}

// The least and the greatest value among the lanes that have a ray.
INLINE float2 span_of(const Floats* values, const Ints* is_cast)
{
    Floats lows = *is_cast ? -*values : -INFINITY, highs = *is_cast ? *values : -INFINITY;
    return (float2)(-greatest(&lows), greatest(&highs));
}

INLINE void begin_flight(Flight* flight, int3 cell, float3 fraction, float spread)
{
    flight->cell = cell, flight->fraction = fraction, flight->spread = spread;
    flight->narrowest = INFINITY, flight->widest = 0, flight->flip = 0, flight->flown = 0;
}

INLINE void add_packet(Flight* flight, const View* view, int index)
{
    Packet* rays = &flight->packet[index];
    rays->inverse = (Vectors){1 / NONZERO(rays->direction.x), 1 / NONZERO(rays->direction.y),
                              1 / NONZERO(rays->direction.z)};
    if (view->is_clipped) {
        Floats enter, leave;
        cross_box(&enter, &leave, rays, place_of(flight, view->clip_low.xyz),
                  place_of(flight, view->clip_high.xyz));
        rays->nearest = enter, rays->farthest = leave;
    }
    Ints is_cast = rays->nearest < rays->farthest;
    rays->score = is_cast ? (Floats)INFINITY : 0.0f, rays->depth = INFINITY, rays->voxel = MISS;
    if (!ANY(is_cast)) return;

#define SPANS(v) \
    (float8)(span_of(&v.x, &is_cast), span_of(&v.y, &is_cast), span_of(&v.z, &is_cast), 0, 0)
    float8 origins = SPANS(rays->origin), directions = SPANS(rays->direction);
    float3 origin = (origins.s024 + origins.s135) / 2, wide = origins.s135 - origin;
    float3 axis = NONZERO(directions.s024 + directions.s135);
    axis /= sqrt(DOT(axis, axis));
    float3 off = MAX(directions.s135 - axis, axis - directions.s024);
    Beams* beams = &flight->beams;
#define SET_AXIS_OF(k, c) beams->origin[k].of[index] = origin.c, beams->axis[k].of[index] = axis.c
    SET_AXIS_OF(0, x), SET_AXIS_OF(1, y), SET_AXIS_OF(2, z);
    // Both are a few roundings wider.
    beams->width.of[index] = sqrt(DOT(wide, wide)) + 0x1p-20f * sum3(fabs(origin));
    float spread = beams->spread.of[index] = sqrt(DOT(off, off)) + 0x1p-20f;
    beams->stretch.of[index] = 1 / MAX(1 - spread, 0x1p-20f);
    beams->worst.of[index] = span_of(&rays->farthest, &is_cast).y;

    float2 widths = span_of(&rays->width, &is_cast);
    flight->narrowest = MIN(flight->narrowest, widths.x);
    flight->widest = MAX(flight->widest, widths.y);
    flight->flip = octant_where(axis < 0), flight->flown |= (PacketSet)1 << index;
}

// Those of the packets that may find a better hit in a sphere.
INLINE PacketSet packets_near(const Beams* beams, PacketSet packets, float3 centre, float radius)
{
    PacketSet found = 0;
#pragma unroll
    for (int i = 0; i < FLOWN / LANES; i++) {
        if (!(packets >> LANES * i & ((1 << LANES) - 1))) continue;
        Vectors axis = {beams->axis[0].all[i], beams->axis[1].all[i], beams->axis[2].all[i]};
        Vectors to = {centre.x - beams->origin[0].all[i], centre.y - beams->origin[1].all[i],
                      centre.z - beams->origin[2].all[i]};
        Floats along = DOT(to, axis);
        Vectors beside = {to.x - along * axis.x, to.y - along * axis.y, to.z - along * axis.z};
        Floats reach = radius + beams->width.all[i] + beams->spread.all[i] * MAX(along, 0.0f);
        reach *= beams->stretch.all[i];
        Ints is_near = (DOT(beside, beside) <= reach * reach) & (along + reach >= 0.0f)
                       & (along - reach < beams->worst.all[i]);
#if LANES > 1
        found |= (PacketSet)lanes_where(&is_near) << LANES * i;
#else
        found = is_near;
#endif
    }
    return packets & found;
}

// The codes that are not drawn, as sorted bit patterns. The view has their number.
typedef __global const ulong* restrict Hidden;

INLINE bool is_hidden(Tree tree, const View* view, Hidden hidden, uint address)
{
#ifdef CODE_OFFSET
    if (!view->hidden) return false;
    __global const uchar* bytes = record_of(tree, address) + CODE_OFFSET;
    ulong code = read_bytes(bytes, MIN(CODE_BYTES, 4));
    if (CODE_BYTES > 4) code |= (ulong)read_bytes(bytes + 4, 4) << 32;
    for (int count = view->hidden; count > 1; count -= count / 2)
        hidden += hidden[count / 2] <= code ? count / 2 : 0;
    return *hidden == code;
#else
    return false;
#endif
}

// Offers a voxel to the rays that stop in it. Returns the packets that go on to its children.
INLINE PacketSet meet(Flight* flight, PacketSet packets, Tree tree, const View* view, Hidden hidden,
                      uint address, int3 corner, int size)
{
    float radius = radius_of(tree, view, address), bound = radius + HALF_DIAGONAL * size;
    float3 low = place_of(flight, corner), high = place_of(flight, corner + size);
    Disc disc = {(low + high) / 2, 0, radius + DISC_GROWTH * size};
    // With the farthest that a hit can be, a ray that wants more always reports an error above 1.
    float footprint = flight->spread * (sqrt(DOT(disc.centre, disc.centre)) + bound + radius);
    uint link = size > 1 ? link_of(tree, address) : BROKEN;
    float least_width = link == BROKEN ? 0 : size - footprint;  // of the rays that stop here
    bool is_disc = radius >= LEAST_DISC * size, stops_all = least_width <= flight->narrowest;
    packets = packets_near(&flight->beams, packets, disc.centre,
                           stops_all && is_disc ? disc.radius : bound);
    if (!packets || (least_width > flight->widest && link != ABSENT)) return packets;

    bool is_drawn = least_width <= flight->widest && !is_hidden(tree, view, hidden, address);
    // With its voxel's size, it cannot fall between two rows of pixels.
    disc.thickness = CLAMP((float)size, THICKNESS * disc.radius, disc.radius);
#ifdef NORMAL_OFFSET
    disc.normal = unfolded(read_bytes(record_of(tree, address) + NORMAL_OFFSET, 2));
#endif
    for (PacketSet left = packets; left; left &= left - 1) {
        int index = FLOWN > 1 ? TRAILING_ZEROS(left) : 0;
        Packet* rays = &flight->packet[index];
        Ints stops = least_width <= rays->width, goes_on = !stops;
        if (is_drawn && is_disc) offer_disc(rays, &stops, &disc, address);
#if HAS_CONTOURS
        else if (is_drawn && size == 1 && CONTOUR_FOOTPRINTS * footprint < 1)
            offer_contour(rays, &stops, low, tree, address);
#endif
        else if (is_drawn)
            offer_box(rays, &stops, low, high, address);
        if (!stops_all && link == ABSENT)
            offer_box(rays, &goes_on, low - radius, high + radius, address | WANTS_MORE);
        if (!stops_all && !ANY(goes_on)) packets ^= left & -left;
        Floats worst = MIN(rays->score, rays->farthest);
        flight->beams.worst.of[index] = greatest(&worst);
    }
    return stops_all || link == ABSENT ? 0 : packets;
}

// Finds each ray's hit. Each turn of the loop clears a bit of `masks`, so the loop ends.
INLINE void fly(Flight* flight, Tree tree, const View* view, Hidden hidden)
{
    uint firsts[MAX_DEPTH + 1];
    ushort masks[MAX_DEPTH + 1];  // each voxel's child mask, and above that the children that wait
    PacketSet descending[MAX_DEPTH + 2];
    int scale = view->depth;
    int3 corner = 0;
    descending[scale + 1] = flight->flown;
    for (uint address = ROOT;;) {
        int size = 1 << scale;
        int3 is_cut = (corner >= view->clip_high.xyz) | (corner + size <= view->clip_low.xyz);
        masks[scale] = 0;
        if (!(view->is_clipped && octant_where(is_cut))
            && (descending[scale] =
                    meet(flight, descending[scale + 1], tree, view, hidden, address, corner, size))) {
            uint node = tree[address], ordered = node & CHILD_MASK;
            PUT_IN_ORDER(ordered, flight->flip);
            firsts[scale] = first_child(link_of(tree, address), node);
            masks[scale] = (node & CHILD_MASK) | ordered << 8;
        }
        while (masks[scale] <= CHILD_MASK)
            if (++scale > view->depth) return;
        uint waiting = masks[scale] & ~CHILD_MASK, next = waiting & -waiting;
        uint octant = (23 - clz(next)) ^ flight->flip;
        masks[scale] ^= next;
        address = firsts[scale] + rank_of(masks[scale], octant);
        corner &= -(1 << scale);
        corner += octant_offset(octant) << --scale;
    }
}
