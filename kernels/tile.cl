// A tile of 8 x 8 packets, which one work-item casts on a CPU. A set of its packets is 64 bits.

#define PACKETS (TILE / 4)  // along one side of a tile

typedef struct {
    Packet packet[PACKETS * PACKETS];
    ulong wanted;      // the packets to cast
    ulong started;     // those whose rays are set up
    ulong unfinished;  // those with a ray that has no hit
    int x, y;
} Tile;

// A voxel that waits on the stack, with the packets that may meet it.
typedef struct {
    int3 corner;
    ulong packets;
    uint address;
    int size;
} Visit;

// Each level leaves at most seven siblings waiting.
#define MAX_VISITS (7 * MAX_DEPTH + 2)

#define EACH_PACKET(index, packets)                                                   \
    for (ulong left = packets, index; left && (index = 63 - clz(left & -left), true); \
         left &= left - 1)
#define PACKET_X(tile, index) ((tile)->x + 4 * (int)((index) % PACKETS))
#define PACKET_Y(tile, index) ((tile)->y + 4 * (int)((index) / PACKETS))

// The packets within the columns of an outline's low byte, and the rows of its next.
INLINE ulong packets_in(uint outline)
{
    // Copy the rows' byte to all eight bytes and keep bit i of byte i; then turn each into 0 or 1.
    ulong rows = (outline >> 8) * 0x0101010101010101ul & 0x8040201008040201ul;
    rows = (rows + 0x7F7F7F7F7F7F7F7Ful) >> 7 & 0x0101010101010101ul;
    return rows * (outline & 0xFF);
}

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

// Takes this work-item's tile. If the view is masked, the states say which packets are wanted.
INLINE void begin_tile(Tile* tile, const View* view, __global const uchar* states)
{
    // Runtimes deal out work-items in long runs. Scattering the tiles, four at a time, gives every
    // run its share of sky, horizon and ground. 7919 is a prime above any number of rows, so each
    // tile comes up once.
    tile->x = get_global_id(0) * TILE;
    tile->y = (get_global_id(1) + get_global_id(0) / 4) * 7919 % get_global_size(1) * TILE;
    uint columns = MIN((view->width - tile->x + 3) / 4, PACKETS);
    uint rows = MIN((view->height - tile->y + 3) / 4, PACKETS);
    tile->wanted = packets_in(((1 << columns) - 1) | ((1 << rows) - 1) << 8);
    if (view->masked) tile->wanted &= packets_from(tile, view, states, SKIPPED + 1);
    tile->unfinished = tile->wanted, tile->started = 0;
}

// Rays outside the lattice start at depth 0, so that no voxel is nearer.
INLINE void clear_hits(Tile* tile, const View* view, uint index)
{
    Ints x = PACKET_X(tile, index) + LANE_X, y = PACKET_Y(tile, index) + LANE_Y;
    tile->packet[index].depth = (x < view->width) & (y < view->height) ? INFINITY : 0.0f;
    tile->packet[index].voxel = MISS;
}

INLINE void note_if_finished(Tile* tile, uint index)
{
    Ints open = tile->packet[index].depth == INFINITY;
    tile->unfinished &= ~((ulong)!ANY(open) << index);
}

INLINE uchar state_of(const Packet* packet)
{
    Ints wanting = AS_INTS(packet->voxel) < 0;
    return ANY(wanting) ? CAST : CONTENT;
}

INLINE void store_tile(const Tile* tile, const View* view, __global uchar* states,
                       __global Floats* depths, __global Uints* voxels)
{
    EACH_PACKET(index, tile->wanted) {
        int place = packet_at(view, PACKET_X(tile, index), PACKET_Y(tile, index));
        bool started = tile->started >> index & 1;
        states[place] = started ? state_of(&tile->packet[index]) : EMPTY;
        if (started)
            depths[place] = tile->packet[index].depth, voxels[place] = tile->packet[index].voxel;
    }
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
