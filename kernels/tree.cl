// Reading the server buffer. The constants come from svo/treelets/layout.py.
//
// The client checks each treelet against its parent before linking it, so every address made here
// lies in a slot in use, and each step goes down one level.

#define ROOT HEADER_WORDS
#define ADDRESS(hit) ((hit) & ~WANTS_MORE)

typedef __global const uint* restrict Tree;

inline uint slot_start(uint address)
{
    return address / SLOT_WORDS * SLOT_WORDS;
}

inline uint level_of(Tree tree, uint address)
{
    return tree[slot_start(address)] & LEVEL_MASK;
}

// Of an inner voxel: where its children's treelet begins, or ABSENT or BROKEN.
inline uint link_of(Tree tree, uint address)
{
    return tree[slot_start(address) + (tree[address] >> LINK_SHIFT & LINK_MASK)];
}

inline bool is_resident(uint link)
{
    return link > BROKEN;
}

inline uint first_child(uint link, uint node)
{
    return link + (node >> FIRST_SHIFT);
}

// How many of a node's children come before this octant.
inline uint rank_of(uint node, uint octant)
{
    return popcount(node & ((1u << octant) - 1));
}

inline int3 octant_offset(uint octant)
{
    return (int3)(octant & 1, octant >> 1 & 1, octant >> 2);
}

inline __global const uchar* record_of(Tree tree, uint address)
{
    uint slot = slot_start(address);
    return (__global const uchar*)(tree + slot) + RECORDS_START
           + (address - slot - HEADER_WORDS) * RECORD_BYTES;
}
