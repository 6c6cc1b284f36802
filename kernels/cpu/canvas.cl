// The camera rays of a tile and their hits, in rows. So the lanes can take a *window* of 4 x 2 rays
// from any place: right where an outline begins, and not from each packet that it touches.

typedef struct {
    float at[TILE][TILE];
} __attribute__((aligned(32))) Plane;

typedef struct {
    Plane inverses[3];  // of the rays' unit directions
    Plane depths, voxels;
#if HAS_CONTOURS
    Plane directions[3];
#endif
    // A bit for each ray that may yet get a hit. Eight rows can be read from any on.
    uint open[TILE + 7];
    bool is_started;  // whether the planes are filled; most tiles of the sky never need them
} Canvas;

// The windows that cover an outline and hold an open ray.
#define EACH_WINDOW(x, y, canvas, outline)                                                         \
    for (uint top = (outline).s2, y; y = MIN(top, TILE - 2), top < (outline).s3; top += 2)         \
        for (uint left = (outline).s0, x; x = MIN(left, TILE - 4), left < (outline).s1; left += 4) \
            if (((canvas)->open[y] | (canvas)->open[y + 1]) >> x & 0xF)

INLINE Floats read_window(const Plane* plane, uint x, uint y)
{
    const float* corner = &plane->at[y][x];
    return (Floats)(vload4(0, corner), vload4(0, corner + TILE));
}

INLINE void write_window(Plane* plane, uint x, uint y, Floats values)
{
    float* corner = &plane->at[y][x];
    vstore4(values.lo, 0, corner), vstore4(values.hi, 0, corner + TILE);
}

INLINE void read_vectors(Vectors* v, const Plane* planes, uint x, uint y)
{
    *v = (Vectors){read_window(planes, x, y), read_window(planes + 1, x, y),
                   read_window(planes + 2, x, y)};
}

INLINE void read_rays(Rays* rays, const Canvas* canvas, uint x, uint y)
{
    read_vectors(&rays->each, canvas->inverses, x, y);
    rays->depth = read_window(&canvas->depths, x, y);
    rays->voxel = AS_UINTS(read_window(&canvas->voxels, x, y));
}

// If the hits are final, their rays are closed.
INLINE void write_hits(Canvas* canvas, uint x, uint y, const Rays* rays, bool are_final)
{
    write_window(&canvas->depths, x, y, rays->depth);
    write_window(&canvas->voxels, x, y, AS_FLOATS(rays->voxel));
    Ints has_hit = rays->voxel != MISS;
    uint closed = bits_where(has_hit) & -are_final;
    canvas->open[y] &= ~((closed & 0xF) << x), canvas->open[y + 1] &= ~(closed >> 4 << x);
}

INLINE bool has_open_rays(const Canvas* canvas, Outline outline)
{
    uint columns = (1ul << outline.s1) - (1ul << outline.s0);
    for (uint y = outline.s2;; y += 8) {
        Ints is_open = (vload8(0, canvas->open + y) & columns) != 0;
        uint rows = bits_where(is_open);
        if (y + 8 >= outline.s3) return rows & ((1 << (outline.s3 - y)) - 1);
        if (rows) return true;
    }
}

// Opens the rays of the wanted packets that lie within the lattice.
INLINE void begin_canvas(Canvas* canvas, const Tile* tile, const View* view)
{
    uint columns = (1ul << MIN(view->width - tile->x, TILE)) - 1;
    for (int y = 0; y < TILE; y += 4) {
        uint row = tile->wanted >> 2 * y & 0xFF;  // each of its bits is then spread to four
        row = (row | row << 12) & 0x000F000F, row = (row | row << 6) & 0x03030303;
        row = ((row | row << 3) & 0x11111111) * 0xF & columns;
        int4 is_inside = (int4)(0, 1, 2, 3) < view->height - tile->y - y;
        vstore4(as_uint4(is_inside) & row, 0, canvas->open + y);
    }
    for (int y = TILE; y < TILE + 7; y++) canvas->open[y] = 0;
    canvas->is_started = false;
}

INLINE void write_run(Plane* planes, int x, int y, const Vectors* v)
{
    vstore8(v->x, 0, &planes[0].at[y][x]), vstore8(v->y, 0, &planes[1].at[y][x]);
    vstore8(v->z, 0, &planes[2].at[y][x]);
}

// Fills the planes, once. A ray that is not open starts at depth 0, so that no voxel is nearer.
INLINE void start_rays(Canvas* canvas, const Tile* tile, const View* view)
{
    if (canvas->is_started) return;
    canvas->is_started = true;
    for (int x = 0; x < TILE; x += 8) {
        Ints columns = x + (Ints)(0, 1, 2, 3, 4, 5, 6, 7);
        Floats px = TO_FLOATS(PIXEL_X(view, tile->x + columns));
        for (int y = 0; y < TILE; y++) {
            Vectors inverse = {0, 0, 0}, direction = {0, 0, 0};
            if (canvas->open[y] >> x & 0xFF) {
                Floats py = PIXEL_Y(view, tile->y + y);
                Vectors ray = {RAY(view, px, py, x), RAY(view, px, py, y), RAY(view, px, py, z)};
                Floats squared = DOT(ray, ray), length = SQRT(squared), scale = 1 / length;
                inverse = (Vectors){length / NONZERO(ray.x), length / NONZERO(ray.y),
                                    length / NONZERO(ray.z)};
                direction = (Vectors){ray.x * scale, ray.y * scale, ray.z * scale};
            }
            write_run(canvas->inverses, x, y, &inverse);
#if HAS_CONTOURS
            write_run(canvas->directions, x, y, &direction);
#endif
            Ints is_open = ((Ints)(int)canvas->open[y] >> columns & 1) != 0;
            vstore8(is_open ? (Floats)INFINITY : 0.0f, 0, &canvas->depths.at[y][x]);
            vstore8(AS_FLOATS((Uints)MISS), 0, &canvas->voxels.at[y][x]);
        }
    }
}

// Hits are stored by packets, which are two windows each.
INLINE void store_canvas(const Canvas* canvas, const Tile* tile, const View* view,
                         __global uchar* states, __global Floats* depths, __global Floats* voxels)
{
    EACH_PACKET(index, tile->wanted) {
        int x = 4 * (index % PACKETS), y = 4 * (index / PACKETS);
        int place = packet_at(view, tile->x + x, tile->y + y);
        Uints hits = MISS;
        for (int i = 0; i < 2 * canvas->is_started; i++) {
            Floats voxel = read_window(&canvas->voxels, x, y + 2 * i);
            voxels[2 * place + i] = voxel, hits |= AS_UINTS(voxel);
            depths[2 * place + i] = read_window(&canvas->depths, x, y + 2 * i);
        }
        Ints has_hit = hits != MISS, wants_more = AS_INTS(hits) < 0;
        states[place] = ANY(wants_more) ? CAST : ANY(has_hit) ? CONTENT : EMPTY;
    }
}
