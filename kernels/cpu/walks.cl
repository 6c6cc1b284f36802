// A CPU's traversal for unrelated rays.
//
// With those it would mispredict every other step of `cast_ray`, and wait for each load. So
// here each lane walks the tree with a ray of its own, and takes the next when that is done. A step
// tests all children of a voxel without a branch, and the cache misses of all lanes overlap.

typedef union {
    Floats all;
    float lane[LANES];
} EachFloat;

// Of mirrored rays, and of the voxels that they are in.
typedef struct {
    EachUint cell, corner;
    EachFloat fraction, inverse;
} WalkAxis;

typedef struct {
    WalkAxis axes[3];
    EachFloat skip, farthest;
    EachUint flip, address, scale, top;
    int numbers[LANES];
    // Each lane's stack of ancestors with children that wait: the first child, and a word with the
    // child mask, the waiting children and their scale. The entry at the bottom is all zeros.
    uint2 stacks[LANES][MAX_DEPTH + 2];
} Walks;

INLINE void begin_walk(Walks* walks, int i, const View* view, Ray ray)
{
    int3 backwards = ray.inverse < 0;
    float enter = mirror(&ray, view, backwards);
#define SET_AXIS(k, c)                                                           \
    walks->axes[k].cell.lane[i] = ray.cell.c, walks->axes[k].corner.lane[i] = 0, \
    walks->axes[k].fraction.lane[i] = ray.fraction.c,                            \
    walks->axes[k].inverse.lane[i] = ray.inverse.c
    SET_AXIS(0, x), SET_AXIS(1, y), SET_AXIS(2, z);
    walks->skip.lane[i] = MAX(enter, ray.skip), walks->farthest.lane[i] = ray.farthest;
    walks->flip.lane[i] = octant_where(backwards), walks->address.lane[i] = ROOT;
    walks->scale.lane[i] = view->depth, walks->top.lane[i] = 0, walks->stacks[i][0] = 0;
}

// Returns the hit of a lane that cannot go down, or a miss if it passes a leaf's contour.
INLINE Hit hit_of(const Walks* walks, int i, Tree tree, uint link)
{
#define OF_AXES(member) \
    (walks->axes[0].member.lane[i], walks->axes[1].member.lane[i], walks->axes[2].member.lane[i])
    int3 corner = (int3)OF_AXES(corner), backwards = -octant_offset(walks->flip.lane[i]);
    Ray ray = {(int3)OF_AXES(cell), (float3)OF_AXES(fraction), (float3)OF_AXES(inverse),
               walks->skip.lane[i], walks->farthest.lane[i]};
    uint address = walks->address.lane[i];
    float enter = max3(crossings(&ray, corner)), depth = MAX(enter, ray.skip);
    if (!(depth < ray.farthest)) return (Hit){INFINITY, MISS};
    if (walks->scale.lane[i]) return (Hit){depth, address | (link == ABSENT ? WANTS_MORE : 0)};
    bool stops = stops_in_leaf(tree, address, &ray, backwards, corner, &depth);
    return stops ? (Hit){depth, address} : (Hit){INFINITY, MISS};
}

// The children that the rays meet in their voxels. Bit i is the octant i ^ flip.
INLINE void find_children(Uints* found, const Walks* walks, const Uints* nodes)
{
    Floats planes[3][3];  // the distances to the near face, the middle and the far face
#pragma unroll
    for (int k = 0; k < 3; k++)
#pragma unroll
        for (int n = 0; n < 3; n++) {
            const WalkAxis* axis = walks->axes + k;
            Ints plane =
                AS_INTS(axis->corner.all + ((Uints)n << walks->scale.all >> 1) - axis->cell.all);
            planes[k][n] = (TO_FLOATS(plane) - axis->fraction.all) * axis->inverse.all;
        }
    Ints met = 0;
#pragma unroll
    for (int i = 0; i < 8; i++) {
        int x = i & 1, y = i >> 1 & 1, z = i >> 2;
        Floats enter = MAX(MAX(planes[0][x], planes[1][y]), MAX(planes[2][z], walks->skip.all));
        Floats leave = MIN(MIN(planes[0][x + 1], planes[1][y + 1]),
                           MIN(planes[2][z + 1], walks->farthest.all));
        met |= (enter < leave) & 1 << i;
    }
    Uints mask = *nodes & CHILD_MASK;
    PUT_IN_ORDER(mask, walks->flip.all);
    *found = AS_UINTS(met) & mask;
}

// Moves each lane to the first of the children that it has found, or else to the next that waits.
// If there is none, its address becomes MISS.
INLINE void move_on(Walks* walks, const Uints* nodes, const Uints* links, const Uints* found)
{
    EachUint firsts, words;
    for (int i = 0; i < LANES; i++) {
        uint2 entry = walks->stacks[i][walks->top.lane[i]];
        firsts.lane[i] = entry.x, words.lane[i] = entry.y;
    }
    Ints descends = *found != 0;
    Uints own = (*nodes & CHILD_MASK) | *found << 8 | (walks->scale.all - 1) << 16;
    firsts.all = descends ? *links + (*nodes >> FIRST_SHIFT) : firsts.all;
    Uints word = descends ? own : words.all, scale = word >> 16;
    Uints waiting = word & 0xFF00, next = waiting & -waiting;
    Uints place = (AS_UINTS(TO_FLOATS(AS_INTS(next))) >> 23) - (127 + 8);  // its exponent
    Uints rank = word & (((Uints)1 << (place ^ walks->flip.all)) - 1);
    rank -= rank >> 1 & 0x55, rank = (rank & 0x33) + (rank >> 2 & 0x33);
    walks->address.all = waiting != 0 ? firsts.all + ((rank + (rank >> 4)) & 0x0F) : MISS;
#pragma unroll
    for (int k = 0; k < 3; k++)
        walks->axes[k].corner.all =
            (walks->axes[k].corner.all & (Uints)~1u << scale) | (place >> k & 1) << scale;
    EachUint top = {walks->top.all - AS_UINTS(descends)};
    walks->scale.all = scale,
    walks->top.all = top.all - (AS_UINTS(waiting == next) & 1 & AS_UINTS(waiting != 0));
    words.all = word ^ next;
    for (int i = 0; i < LANES; i++)
        walks->stacks[i][top.lane[i]] = (uint2)(firsts.lane[i], words.lane[i]);
}

// A lane without a ray walks on, or rests at the address MISS, whose word has no children.
INLINE void cast_walks(Tree tree, const View* view, __global const Query* queries,
                       __global Hit* hits, int first, int end)
{
    Walks walks = {0};
    for (uint busy = 0; busy || first < end;) {
        for (uint idle = busy ^ 0xFFFF; idle && first < end; idle &= idle - 1) {
            int i = 31 - clz(idle & -idle);
            begin_walk(&walks, i, view, query_ray(queries + first));
            hits[first] = (Hit){INFINITY, MISS};
            walks.numbers[i] = first++, busy |= 1 << i;
        }
        EachUint nodes, links;
        for (int i = 0; i < LANES; i++) nodes.lane[i] = tree[walks.address.lane[i]];
        EachUint places = {walks.address.all / SLOT_WORDS * SLOT_WORDS
                           + (nodes.all >> LINK_SHIFT & LINK_MASK)};
        for (int i = 0; i < LANES; i++) links.lane[i] = tree[places.lane[i]];
        Ints is_last = (walks.scale.all == 0) | (links.all <= BROKEN);
        Uints found;
        find_children(&found, &walks, &nodes.all);
        found &= ~AS_UINTS(is_last);
        for (uint left = busy & lanes_where(&is_last); left; left &= left - 1) {
            int i = 31 - clz(left & -left);
            hits[walks.numbers[i]] = hit_of(&walks, i, tree, links.lane[i]);
            busy &= ~((hits[walks.numbers[i]].voxel != MISS) << i);
        }
        move_on(&walks, &nodes.all, &links.all, &found);
        Ints is_out = walks.address.all == MISS;
        busy &= ~lanes_where(&is_out);
    }
}
