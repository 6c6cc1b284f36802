// A brick: a voxel's 4 x 4 x 4 grandchildren, held in 64 bits.

typedef struct {
    ulong cells;  // bit x + 4y + 16z is set where there is a voxel
    ulong ranks;  // in Morton order, a bit for each voxel stored from `first` on
    uint first;   // the first voxel's address, perhaps with WANTS_MORE
    bool has_leaves;
    float cell_size;
    float4 low, high;              // its corners, from the eye
    float4 tight_low, tight_high;  // those of the box around its voxels, within the clip box
#if HAS_CONTOURS
    EachUint contours[64 / LANES];  // of the leaves, by cell
    bool has_creases;
    __global const uint* tree;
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
INLINE ulong cells_between(int4 first, int4 end)
{
    ulong row = (1 << end.x) - (1 << first.x), layer = (1 << 4 * end.y) - (1 << 4 * first.y);
    ulong layers = ~0ul << 16 * first.z & ~0ul >> (64 - 16 * end.z);
    return row * 0x1111111111111111ul & layer * 0x0001000100010001ul & layers;
}

// The first of its cells that holds a voxel, along each axis, and one past the last.
INLINE void occupied_range(ulong cells, int4* first, int4* end)
{
    // A bit for each column, four for each row, and four for each layer.
    uint rows = (uint)(cells | cells >> 32);
    rows = (rows | rows >> 16) & 0xFFFF;
    uint columns = rows | rows >> 8;
    uint layers = 1 << TRAILING_ZEROS(cells) / 4 | 0x8000 >> clz(cells) / 4;
    int4 bits = (int4)((columns | columns >> 4) & 0xF, rows, layers, 0),
         widths = (int4)(0, 2, 2, 0);
#define HIGHEST_BITS(x) ((as_int4(CONVERT(float4, x)) >> 23) - 127)
    *first = HIGHEST_BITS(bits & -bits) >> widths, *end = (HIGHEST_BITS(bits) >> widths) + 1;
}

// Loads the brick of the voxel at `corner`. Where its grandchildren are not resident, each child
// fills its octant. Returns false if the clip box leaves nothing of it. `with_contours` is a
// constant.
INLINE bool load_brick(Brick* brick, Tree tree, const View* view, int4 corner, int size, uint mask,
                       uint children, uint link, bool with_contours)
{
    bool has_cells = is_resident(link);
    brick->first = has_cells ? first_child(link, tree[children])
                             : children | (link == ABSENT ? WANTS_MORE : 0);
    brick->has_leaves = has_cells && size == 4;
    ulong morton = 0;
    uint whole = has_cells ? 0 : CHILD_MASK;
    for (uint left = mask, child = children; left; left &= left - 1, child++)
        morton |= (ulong)((tree[child] | whole) & CHILD_MASK) << 8 * TRAILING_ZEROS(left);
    brick->ranks = has_cells ? morton : morton & 0x8080808080808080ul;
    brick->cells = rows_from_morton(morton);

    int cell_size = size >> 2, scale = TRAILING_ZEROS(cell_size);
    int4 low = view->clip_low - corner, high = view->clip_high - corner, first, end;
    if (view->is_clipped) {
        first = clamp(low >> scale, 0, 3), end = clamp((high + cell_size - 1) >> scale, 1, 4);
        brick->cells &= cells_between(first, end);
        if (!brick->cells) return false;
    }
#if HAS_CONTOURS
    __global const uchar* record = record_of(tree, ADDRESS(brick->first));
    brick->has_creases = false, brick->tree = tree;
    for (ulong left = with_contours && brick->has_leaves ? morton : 0; left; left &= left - 1) {
        uint cell = CELLS[TRAILING_ZEROS(left)];
        brick->contours[cell / LANES].lane[cell % LANES] = contour_word(record);
        brick->has_creases |= crease_word(record) != 0, record += RECORD_BYTES;
    }
#endif
    occupied_range(brick->cells, &first, &end);
    brick->cell_size = cell_size;
    brick->low = from_eye(view, corner), brick->high = from_eye(view, corner + size);
    brick->tight_low = from_eye(view, MAX(corner + first * cell_size, view->clip_low));
    brick->tight_high = from_eye(view, MIN(corner + end * cell_size, view->clip_high));
    return true;
}

// The mask of a voxel's octants that reach into the clip box, if the voxel itself does.
INLINE uint unclipped_octants(const View* view, int4 middle)
{
    int4 lower = (view->clip_low < middle) & (int4)(0x55, 0x33, 0x0F, 0);
    int4 sides = lower | ((view->clip_high > middle) & (int4)(0xAA, 0xCC, 0xF0, 0));
    return sides.x & sides.y & sides.z;
}

// For each octant, -1 along the axes on whose upper side it lies. `axes_where` is the inverse.
__constant int4 UPPER_SIDES[] = {{0, 0, 0, 0},  {-1, 0, 0, 0},  {0, -1, 0, 0},  {-1, -1, 0, 0},
                                 {0, 0, -1, 0}, {-1, 0, -1, 0}, {0, -1, -1, 0}, {-1, -1, -1, 0}};

INLINE uint axes_where(int4 holds)
{
    return bits_where((int8)(holds, holds)) & 7;
}
