// A tile of 8 x 8 packets, which one work-item casts on a CPU. A set of its packets is 64 bits.

#define PACKETS (TILE / 4)  // along one side of a tile

typedef struct {
    int x, y;
    ulong wanted;  // the packets to cast
} Tile;

// Each level leaves at most seven siblings waiting.
#define MAX_VISITS (7 * MAX_DEPTH + 2)

#define EACH_PACKET(index, packets)                                                 \
    for (ulong left = packets, index; left && (index = TRAILING_ZEROS(left), true); \
         left &= left - 1)
#define PACKET_X(tile, index) ((tile)->x + 4 * (int)((index) % PACKETS))
#define PACKET_Y(tile, index) ((tile)->y + 4 * (int)((index) / PACKETS))

// The packets of a tile whose state is at least this. Multiplying gathers a bit from each byte.
INLINE ulong packets_from(const Tile* tile, const View* view, __global const uchar* states,
                          uchar least)
{
    ulong packets = 0;
    for (int i = 0; i < PACKETS; i++) {
        uchar8 row = vload8(0, states + packet_at(view, tile->x, tile->y + 4 * i));
        ulong bytes = as_ulong(row >= (uchar8)least);
        packets |= (bytes & 0x8040201008040201ul) * 0x0101010101010101ul >> 56 << PACKETS * i;
    }
    return packets;
}

// Returns this work-item's tile. If the view is masked, the states say which packets are wanted.
INLINE Tile begin_tile(const View* view, __global const uchar* states)
{
    // Runtimes deal out work-items in long runs. Scattering the tiles, four at a time, gives every
    // run its share of sky, horizon and ground. 7919 is a prime above any number of rows, so each
    // tile comes up once.
    Tile tile = {get_global_id(0) * TILE,
                 (get_global_id(1) + get_global_id(0) / 4) * 7919 % get_global_size(1) * TILE};
    uint columns = MIN((view->width - tile.x + 3) / 4, PACKETS);
    uint rows = MIN((view->height - tile.y + 3) / 4, PACKETS);
    tile.wanted = (0x0101010101010101ul >> 8 * (PACKETS - rows)) * ((1 << columns) - 1);
    if (view->masked) tile.wanted &= packets_from(&tile, view, states, SKIPPED + 1);
    return tile;
}

// Bricks begin two levels below the root. Rays that stop above that, or that meet a model of which
// only the root is loaded, go one by one.
INLINE bool has_bricks(Tree tree, const View* view, float widest_footprint)
{
    return view->depth > 1 && is_resident(link_of(tree, ROOT))
           && widest_footprint < (1 << view->depth) / 2;
}

// Reorders a child mask, so that bit i stands for octant i ^ flip.
INLINE uint in_order(uint mask, uint flip)
{
    return PUT_IN_ORDER(mask, flip);
}
