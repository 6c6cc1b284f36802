// Smooth colours and normals for leaves with contours that cover many pixels.
//
// Laine and Karras blur the picture for this. We interpolate between the centres of the eight cells
// around each hit instead, with those of their faces that continue the one that was hit. So edges,
// outlines and shadows stay sharp, and any lattice of rays gives the same colours.
//
// The neighbours are found by descending the tree. Where they are not resident, they are reported
// in a lattice that the analysis reads like that of any rays.

#define SAME_SURFACE 0.8f  // the least cosine between two normals that are blended
#define LARGEST_GAP 36.0f  // between a hit and a neighbour's slab, in its units: a third of a cell
#define FADE 4.0f          // in those units too, over which a neighbour's weight rises

// A face of a neighbouring leaf. Squares stand in for linear light.
typedef struct {
    float3 normal, light;
    float least_alike;    // the product with its normal, above which a hit's normal is like it
    float middle, reach;  // of the heights at which a hit lies on it
    float open;
} Face;

typedef struct {
    Face faces[2];
    float3 cell;  // within its window
    int count;    // of its faces; a cube has none
} Leaf;

// A CPU's next packets need the same leaves, so it keeps them as they are decoded.
#define KEPT_LEAVES (LANES > 1 ? 64 : 1)

// The 4 x 4 x 4 leaf cells from an even corner on.
typedef struct {
    int3 corner;        // from the eye's cell
    ulong cells, kept;  // in Morton order
    uint firsts[8];     // the first leaf of each parent
    uint missing;       // a voxel whose absent children would add to them, or MISS
    Leaf leaves[KEPT_LEAVES];
} Window;

// Follows the way to a cell down from a voxel of one scale to that of another, as far as it leads.
INLINE uint descend(Tree tree, uint address, int3 cell, int from, int to)
{
    for (int scale = from - 1; scale >= to && address != MISS && !(address & WANTS_MORE); scale--) {
        uint link = link_of(tree, address), node = tree[address];
        uint octant = octant_where((cell >> scale & 1) != 0);
        address = !(node >> octant & 1) || link == BROKEN ? MISS
                  : link == ABSENT ? address | WANTS_MORE
                                   : first_child(link, node) + rank_of(node, octant);
    }
    return address;
}

INLINE void load_window(Window* window, Tree tree, const View* view, int3 cell)
{
    int3 corner = (view->eye_cell.xyz + cell) & ~1, differing = corner ^ (corner + 3);
    int shared = MIN(32 - (int)clz(differing.x | differing.y | differing.z), view->depth);
    uint ancestor = descend(tree, ROOT, corner, view->depth, shared);
    window->corner = corner - view->eye_cell.xyz, window->missing = MISS;
    window->cells = window->kept = 0;
    for (int i = 0; i < 8; i++) {
        int3 low = corner + 2 * octant_offset(i);
        if (octant_where((low >= view->clip_high.xyz) | (low + 2 <= view->clip_low.xyz))) continue;
        uint parent = descend(tree, ancestor, low, shared, 1);
        if (parent == MISS) continue;
        uint link = link_of(tree, ADDRESS(parent));
        if (link == ABSENT) window->missing = parent | WANTS_MORE;
        if (!is_resident(link)) continue;
        window->firsts[i] = first_child(link, tree[parent]);
        window->cells |= (ulong)(tree[parent] & CHILD_MASK) << 8 * i;
    }
}

// The layers of a window's cells across one axis that some lanes need. `halves` has the cells that
// lie low within their parent, and `parents` those of the lower parents.
INLINE ulong layers_near(const Floats* place, const Ints* lanes, ulong halves, ulong parents)
{
    Ints first = *lanes & (*place < 1.0f), second = *lanes & (*place < 2.0f);
    Ints third = *lanes & (*place >= 1.0f), fourth = *lanes & (*place >= 2.0f);
    return (ANY(first) ? halves & parents : 0) | (ANY(second) ? ~halves & parents : 0)
           | (ANY(third) ? halves & ~parents : 0) | (ANY(fourth) ? ~halves & ~parents : 0);
}

// The colour of a leaf's first or second face, as the mode shows it.
INLINE uint color_of(__global const uchar* record, const Shading* shading, bool is_second)
{
    if (shading->scalar_bytes) {
        EachUint colors = {(Uints)stored_scalar(record, shading)};
        map_scalars(&colors, shading);
        return colors.lane[0];
    }
#ifdef COLOR_OFFSET
    return read_bytes(record + (is_second ? SECOND_COLOR_OFFSET : COLOR_OFFSET), 3);
#else
    return DEFAULT_GREY * 0x010101;
#endif
}

INLINE Face face_of(uint code, uint slab, uint color, float open)
{
    float3 normal = unfolded(code);
    float3 light = (float3)(ONE_BYTE(color, 0), ONE_BYTE(color, 1), ONE_BYTE(color, 2));
    float reach = THICKNESS_OF(ONE_BYTE(slab, 1)) / 2;
    float middle = LOWER_SIDE(ONE_BYTE(slab & (CONTOUR_STEPS - 1), 0)) + reach;
    float least_alike = SAME_SURFACE * sqrt(DOT(normal, normal));
    return (Face){normal, light * light, least_alike, middle, reach + LARGEST_GAP, open};
}

INLINE void decode_leaf(Leaf* leaf, const Window* window, uint bit, Tree tree,
                        const Shading* shading)
{
    uint parent = bit >> 3, octant = bit & 7;
    uint address = window->firsts[parent] + rank_of(window->cells >> 8 * parent, octant);
    __global const uchar* record = record_of(tree, address);
    uint word = contour_word(record), crease = crease_word(record);
    float open = 255;
#ifdef AO_OFFSET
    open = record[AO_OFFSET];
#endif
    leaf->cell = convert_float3(2 * octant_offset(parent) + octant_offset(octant));
    leaf->count = crease ? 2 : (word >> 16) != 0;
    uint slab = (crease ? crease : word) >> 16;
    leaf->faces[0] = face_of(word, slab, color_of(record, shading, false), open);
    if (!crease) return;
    leaf->faces[1] = face_of(second_normal(record), crease, color_of(record, shading, true), open);
}

// Weighted sums.
typedef struct {
    Vectors light, normal;
    Floats open, weight;
} Blend;

// `offset` leads from the cell's centre to the hits.
INLINE void add_face(Blend* blend, const Face* face, const Vectors* normal, const Vectors* offset,
                     const Floats* tent)
{
    // Both are positive where the face continues the surface, and rise steeply from there.
    Floats alike = DOT(*normal, face->normal) - face->least_alike;
    Floats near = face->reach - ABS(DOT(*offset, face->normal) - face->middle);
    Floats weight = MIN(alike, near);
    weight = *tent * CLAMP(weight, 0.0f, FADE);
    blend->light.x += weight * face->light.x, blend->normal.x += weight * face->normal.x;
    blend->light.y += weight * face->light.y, blend->normal.y += weight * face->normal.y;
    blend->light.z += weight * face->light.z, blend->normal.z += weight * face->normal.z;
    blend->open += weight * face->open, blend->weight += weight;
}

INLINE void add_leaf(Blend* blend, const Leaf* leaf, const Vectors* normal, const Vectors* at)
{
    Vectors offset = {at->x - leaf->cell.x, at->y - leaf->cell.y, at->z - leaf->cell.z};
    Floats x = 1 - ABS(offset.x), y = 1 - ABS(offset.y), z = 1 - ABS(offset.z);
    Floats tent = MAX(x, 0.0f) * MAX(y, 0.0f) * MAX(z, 0.0f);
    if (leaf->count > 0) add_face(blend, &leaf->faces[0], normal, &offset, &tent);
    if (leaf->count > 1) add_face(blend, &leaf->faces[1], normal, &offset, &tent);
}

// Adds the leaves around the hits of those `left` lanes that lie in the window, and clears them.
// `place` counts from the centre of the eye's cell.
INLINE void add_window(Blend* blend, Ints* left, Uints* wants, Window* window, Tree tree,
                       const Shading* shading, const Surface* surface, const Vectors* place)
{
    float3 corner = convert_float3(window->corner);
    Vectors at = {place->x - corner.x, place->y - corner.y, place->z - corner.z};
    Ints lanes = *left & (MIN(MIN(at.x, at.y), at.z) >= 0.0f) & (MAX(MAX(at.x, at.y), at.z) < 3.0f);
    if (!ANY(lanes)) return;
    *left = lanes ? 0 : *left, *wants = lanes ? (Uints)window->missing : *wants;
    ulong cells = window->cells
                  & layers_near(&at.x, &lanes, 0x5555555555555555ul, 0x00FF00FF00FF00FFul)
                  & layers_near(&at.y, &lanes, 0x3333333333333333ul, 0x0000FFFF0000FFFFul)
                  & layers_near(&at.z, &lanes, 0x0F0F0F0F0F0F0F0Ful, 0x00000000FFFFFFFFul);
    at.x = lanes ? at.x : -2.0f;  // beyond the reach of every leaf
    for (ulong fresh = LANES > 1 ? cells & ~window->kept : 0; fresh; fresh &= fresh - 1) {
        uint bit = TRAILING_ZEROS(fresh);
        decode_leaf(&window->leaves[bit], window, bit, tree, shading);
    }
    for (window->kept |= cells; cells; cells &= cells - 1) {
        uint bit = TRAILING_ZEROS(cells);
        if (LANES == 1) decode_leaf(window->leaves, window, bit, tree, shading);
        add_leaf(blend, &window->leaves[bit % KEPT_LEAVES], &surface->normal, &at);
    }
}

// The cell whose centre lies just below the place of the first of some lanes.
INLINE int3 first_cell(const Vectors* place, const Ints* lanes, Ints* is_first)
{
    EachUint x = {AS_UINTS(place->x)}, y = {AS_UINTS(place->y)}, z = {AS_UINTS(place->z)};
#if LANES > 1
    int i = TRAILING_ZEROS(lanes_where(lanes));
#else
    int i = 0;
#endif
    *is_first = LANE_X + SIDE * LANE_Y == i;
    return convert_int3(floor(as_float3((uint3)(x.lane[i], y.lane[i], z.lane[i]))));
}

INLINE void blend_looks(Looks* looks, Uints* wants, Window* window, Tree tree, const View* view,
                        const Shading* shading, const Surface* surface, const Floats* share)
{
    Uints slabs, creases = 0;
    read_field(&slabs, tree, &surface->records, CONTOUR_OFFSET, 2);
#ifdef CREASE_OFFSET
    read_field(&creases, tree, &surface->records, CREASE_OFFSET + 2, 4);
#endif
    Ints left = ((slabs | creases) != 0) & (*share > 0.0f);
    float3 eye = view->eye_fraction.xyz - 0.5f;
    Vectors place = {eye.x + surface->point.x, eye.y + surface->point.y, eye.z + surface->point.z};
    Blend blend = {{0, 0, 0}, {0, 0, 0}, 0, 0};
    // Each turn clears a lane at least, so the loop ends.
    for (Ints is_first = 0;; load_window(window, tree, view, first_cell(&place, &left, &is_first))) {
        add_window(&blend, &left, wants, window, tree, shading, surface, &place);
        left = is_first ? 0 : left;
        if (!ANY(left)) break;
    }

    Floats theirs = blend.weight > 0.0f ? *share : 0.0f, own = 1 - theirs;
    theirs /= MAX(blend.weight, TINY);
    Vectors color;
    unpack(&color, &looks->color);
#define MIXED_LIGHT(c) (own * color.c * color.c + theirs * (1.0f / (255 * 255)) * blend.light.c)
    Vectors light = {MIXED_LIGHT(x), MIXED_LIGHT(y), MIXED_LIGHT(z)};
    color = (Vectors){SQRT(light.x), SQRT(light.y), SQRT(light.z)};
    bool is_amount = shading->colors < FIRST_PALETTE && !(shading->rise.y + shading->rise.z > 0);
    if (is_amount) pack(&looks->color, &color);
    looks->open = own * looks->open + theirs * (1.0f / 255) * blend.open;
#define MIXED_NORMAL(c) (own * OCTAHEDRAL_SCALE * looks->normal.c + theirs * blend.normal.c)
    looks->normal = (Vectors){MIXED_NORMAL(x), MIXED_NORMAL(y), MIXED_NORMAL(z)};
    normalise(&looks->normal);
}

// Stores the looks of each block of lanes that `is_blended`. The last arguments are the lattice of
// the voxels that are wanted for them.
KERNEL void blend_leaves(Tree tree, View view, __global const uchar* states,
                         __global const Floats* depths, __global const Uints* voxels,
                         Shading shading, __global Uints* stored, __global uchar* wanting_states,
                         __global Floats* wanting_depths, __global Uints* wanting_voxels)
{
    Window window;
    window.corner = INT_MIN;  // far from every hit
    // A GPU's threads fill whole packets, for the analysis reads those.
    EACH_BLOCK(x, y, (view.width + 3) & ~3, (view.height + 3) & ~3) {
        int packet = packet_at(&view, x, y), block = hit_at(&view, x, y) / LANES;
        if ((x | y) % 4 == 0)
            wanting_states[packet] = LANES == 1 && states[packet] >= CAST ? CAST : SKIPPED;
        if (states[packet] < CAST) continue;
        Uints voxel = voxels[block], wants = MISS;
        Floats depth = depths[block], share;
        if (is_blended(&share, &view, &voxel, &depth)) {
            Surface surface;
            Looks looks;
            find_surface(&surface, tree, &view, &voxel, &depth, x, y);
            find_looks(&looks, tree, &shading, &surface);
            blend_looks(&looks, &wants, &window, tree, &view, &shading, &surface, &share);
            store_looks(stored + 2 * block, &looks);
        }
        Ints is_wanting = wants != MISS;
        if (LANES > 1 && !ANY(is_wanting)) continue;
        if (LANES > 1) wanting_states[packet] = CAST;
        wanting_depths[block] = depth, wanting_voxels[block] = wants;
    }
}
