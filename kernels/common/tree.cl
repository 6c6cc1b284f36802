// Reading the server buffer. The constants come from svo/treelets/layout.py.
//
// The client checks each treelet against its parent before linking it, so every address made here
// lies in a slot in use, and each step goes down one level.

#define ROOT HEADER_WORDS
#define ADDRESS(hit) ((hit) & ~WANTS_MORE)

typedef __global const uint* restrict Tree;

INLINE uint slot_start(uint address)
{
    return address / SLOT_WORDS * SLOT_WORDS;
}

INLINE uint level_of(Tree tree, uint address)
{
    return tree[slot_start(address)] & LEVEL_MASK;
}

// Of an inner voxel: where its children's treelet begins, or ABSENT or BROKEN.
INLINE uint link_of(Tree tree, uint address)
{
    return tree[slot_start(address) + (tree[address] >> LINK_SHIFT & LINK_MASK)];
}

INLINE bool is_resident(uint link)
{
    return link > BROKEN;
}

INLINE uint first_child(uint link, uint node)
{
    return link + (node >> FIRST_SHIFT);
}

// How many of a node's children come before this octant.
INLINE uint rank_of(uint node, uint octant)
{
    return popcount(node & ((1u << octant) - 1));
}

INLINE int3 octant_offset(uint octant)
{
    return (int3)(octant & 1, octant >> 1 & 1, octant >> 2);
}

// The octant that lies beyond the middle along the axes where a comparison holds.
INLINE uint octant_where(int3 holds)
{
    int3 bits = holds & (int3)(1, 2, 4);
    return bits.x | bits.y | bits.z;
}

#define MAX_ERROR 0x1p20f  // a ray that starts inside a voxel has no footprint

// The size of the voxel over the footprint of its pixel. Above 1, the ray wanted a finer one.
INLINE float error_of(Tree tree, const View* view, uint address, float depth)
{
    float error = (1 << (view->depth - level_of(tree, address))) / FOOTPRINT(view, depth);
    return error < MAX_ERROR ? error : MAX_ERROR;
}
