// A brick: a voxel's 4 x 4 x 4 grandchildren, held in 64 bits.

typedef struct {
    ulong cells;  // bit x + 4y + 16z is set where there is a voxel
    ulong ranks;  // in Morton order, a bit for each voxel stored from `first` on
    uint first;   // the first voxel's address, perhaps with WANTS_MORE
    bool has_leaves;
    float cell_size;
    float3 low, high;              // its corners, from the eye
    float3 tight_low, tight_high;  // those of the box around its voxels, within the clip box
#if HAS_CONTOURS
    EachUint contours[4];  // of the leaves, by cell
#endif
} Brick;

// Exchanges two bits in the numbers of all cells. `lower` has the cells with only the lower set.
INLINE ulong swap_index_bits(ulong cells, ulong lower, int distance)
{
    ulong differing = (cells ^ cells >> distance) & lower;
    return cells ^ differing ^ differing << distance;
}

// From Morton order, whose index bits are x0 y0 z0 x1 y1 z1, to x0 x1 y0 y1 z0 z1.
INLINE ulong rows_from_morton(ulong cells)
{
    cells = swap_index_bits(cells, 0x00CC00CC00CC00CCul, 8 - 2);  // bits 1 and 3
    cells = swap_index_bits(cells, 0x00F000F000F000F0ul, 8 - 4);  // 2 and 3
    return swap_index_bits(cells, 0x0000FF000000FF00ul, 16 - 8);  // 3 and 4
}

// The same, one cell at a time.
#define CHILD_CELLS(c) c, c + 1, c + 4, c + 5, c + 16, c + 17, c + 20, c + 21
__constant uchar CELLS[] = {CHILD_CELLS(0),  CHILD_CELLS(2),  CHILD_CELLS(8),  CHILD_CELLS(10),
                            CHILD_CELLS(32), CHILD_CELLS(34), CHILD_CELLS(40), CHILD_CELLS(42)};

// The cells from `first` up to `end` along each axis.
INLINE ulong cells_between(int3 first, int3 end)
{
    ulong row = (1 << end.x) - (1 << first.x), layer = (1 << 4 * end.y) - (1 << 4 * first.y);
    ulong layers = ~0ul << 16 * first.z & ~0ul >> (64 - 16 * end.z);
    return row * 0x1111111111111111ul & layer * 0x0001000100010001ul & layers;
}

// The first of its cells that holds a voxel, along each axis, and one past the last.
INLINE void occupied_range(ulong cells, int3* first, int3* end)
{
    uint layers = (uint)(cells | cells >> 32), rows = (layers | layers >> 16) & 0xFFFF;
    uint columns = rows | rows >> 8;
    columns = (columns | columns >> 4) & 0xF;
    *first = (int3)(31 - clz(columns & -columns), (31 - clz(rows & -rows)) >> 2,
                    (63 - clz(cells & -cells)) >> 4);
    *end = (int3)(32 - clz(columns), (35 - clz(rows)) >> 2, (79 - clz(cells)) >> 4);
}

// Loads the brick of the voxel at `corner`. Where its grandchildren are not resident, each child
// fills its octant. Returns false if the clip box leaves nothing of it. `with_contours` is a
// constant.
INLINE bool load_brick(Brick* brick, Tree tree, const View* view, int3 corner, int size, uint mask,
                       uint children, uint link, bool with_contours)
{
    bool has_cells = is_resident(link);
    brick->first = has_cells ? first_child(link, tree[children])
                             : children | (link == ABSENT ? WANTS_MORE : 0);
    brick->has_leaves = has_cells && size == 4;
    ulong morton = 0;
    for (uint left = mask, child = children; left; left &= left - 1, child++) {
        ulong cells = has_cells ? tree[child] & CHILD_MASK : CHILD_MASK;
        morton |= cells << 8 * (31 - clz(left & -left));
    }
    brick->ranks = has_cells ? morton : morton & 0x8080808080808080ul;
    brick->cells = rows_from_morton(morton);

    int cell_size = size >> 2, scale = 31 - clz(cell_size);
    int3 low = view->clip_low.xyz - corner, high = view->clip_high.xyz - corner, first, end;
    if (view->is_clipped) {
        first = clamp(low >> scale, 0, 3), end = clamp((high + cell_size - 1) >> scale, 1, 4);
        brick->cells &= cells_between(first, end);
        if (!brick->cells) return false;
    }
#if HAS_CONTOURS
    __global const uchar* record = record_of(tree, ADDRESS(brick->first));
    for (ulong left = with_contours && brick->has_leaves ? morton : 0; left; left &= left - 1) {
        uint cell = CELLS[63 - clz(left & -left)];
        brick->contours[cell / 16].lane[cell % 16] = contour_word(record);
        record += RECORD_BYTES;
    }
#endif
    occupied_range(brick->cells, &first, &end);
    brick->cell_size = cell_size;
    brick->low = from_eye(view, corner), brick->high = from_eye(view, corner + size);
    brick->tight_low = from_eye(view, corner + MAX(first << scale, low));
    brick->tight_high = from_eye(view, corner + MIN(end << scale, high));
    return true;
}

// The mask of a voxel's octants that reach into the clip box, if the voxel itself does.
INLINE uint unclipped_octants(const View* view, int3 middle)
{
    int3 lower = (view->clip_low.xyz < middle) & (int3)(0x55, 0x33, 0x0F);
    int3 sides = lower | ((view->clip_high.xyz > middle) & (int3)(0xAA, 0xCC, 0xF0));
    return sides.x & sides.y & sides.z;
}
