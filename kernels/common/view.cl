// The rays of one pass. The `View` struct is generated from svo/render/passes/view.py.
//
// All positions are in leaf cells and relative to the eye. The eye is split into a whole cell and a
// fraction, so subtracting it is exact nearby: the 24 bits of a float are spent on what is close,
// however deep the tree or far the origin.

INLINE float4 from_eye(const View* view, int4 cell)
{
    return CONVERT(float4, cell - view->eye_cell) - view->eye_fraction;
}

// A direction component of zero would make 0 * inf of a plane through the eye. This stand-in
// keeps such a ray on the upper side of the plane, as the half-open cells require.
#define TINY 0x1p-60f
#define NONZERO(d) ((d) > TINY || (d) < -TINY ? (d) : TINY)

// A lattice is every `step`th pixel, from the pixel `phase` on. These work on numbers and on lanes.
#define PIXEL_X(view, x) ((x) * (view)->step + (view)->phase_x)
#define PIXEL_Y(view, y) ((y) * (view)->step + (view)->phase_y)
// The ray through a pixel, not normalised. In a parallel view it is that ray's origin instead.
#define RAY(view, px, py, axis) \
    ((view)->ray_origin.axis + (px) * (view)->ray_x.axis + (py) * (view)->ray_y.axis)

// The size of the largest voxel that stops a ray at this distance.
#define FOOTPRINT(view, depth) ((view)->width_at_eye + (depth) * (view)->footprint)

// In perspective, a leaf of up to so many footprints is drawn as a cube. Its contour would hardly
// show, and would double the cost.
#define CONTOUR_FOOTPRINTS 2

// The origins and the unit directions of the rays through some pixels.
INLINE void pixel_rays(Vectors* origin, Vectors* direction, const View* view, const Ints* px,
                       const Ints* py)
{
    Floats fx = TO_FLOATS(*px), fy = TO_FLOATS(*py);
    Vectors ray = {RAY(view, fx, fy, x), RAY(view, fx, fy, y), RAY(view, fx, fy, z)};
    if (view->is_parallel) {
        *origin = ray, *direction = (Vectors){view->forward.x, view->forward.y, view->forward.z};
    } else {
        *origin = (Vectors){0, 0, 0}, *direction = ray;
        normalise(direction);
    }
}

// The same for the block of lanes at (x, y) of the lattice.
INLINE void block_rays(Vectors* origin, Vectors* direction, const View* view, int x, int y)
{
    Ints px = PIXEL_X(view, x + LANE_X), py = PIXEL_Y(view, y + LANE_Y);
    pixel_rays(origin, direction, view, &px, &py);
}

// Hits are stored packet by packet: 4 x 4 rays side by side. Each packet also has a state, which
// says whether its hits are stored at all.
INLINE int packet_at(const View* view, int x, int y)
{
    return (y >> 2) * (view->stride >> 2) + (x >> 2);
}

INLINE int hit_at(const View* view, int x, int y)
{
    return 16 * packet_at(view, x, y) + 4 * (y & 3) + (x & 3);
}

// Whether any packet has hits, from the ray at `box.lo` to just before the one at `box.hi`.
INLINE bool any_cast(const View* view, __global const uchar* states, int4 box)
{
    int first = max(box.s0, 0), last = min(box.s2, view->width) - 1;
    uchar any = 0;
    for (int y = max(box.s1, 0) & ~3; y < min(box.s3, view->height); y += 4)
        for (int i = packet_at(view, first, y); i <= packet_at(view, last, y); i++)
            any |= states[i];
    return any >= CAST;
}
