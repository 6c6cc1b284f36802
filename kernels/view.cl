// The rays of one pass. The `View` struct is generated from svo/render/view.py.
//
// All positions are in leaf cells and relative to the eye. The eye is split into a whole cell and a
// fraction, so subtracting it is exact nearby: the 24 bits of a float are spent on what is close,
// however deep the tree or far the origin.

inline float3 from_eye(const View* view, int3 cell)
{
    return convert_float3(cell - view->eye_cell.xyz) - view->eye_fraction.xyz;
}

// A direction component of zero would make 0 * inf of a plane through the eye. This stand-in
// keeps such a ray on the upper side of the plane, as the half-open cells require.
#define TINY 0x1p-60f
#define NONZERO(d) ((d) > TINY || (d) < -TINY ? (d) : TINY)

// The ray through lattice point (x, y), not normalised. Works on numbers and on lanes.
#define RAY(view, x, y, axis) \
    ((view)->ray_origin.axis + (x) * (view)->ray_x.axis + (y) * (view)->ray_y.axis)
