// Which rays of a tile may meet a voxel.
//
// The rays of column c lie in the plane p . (to_x - c to_z) = 0. It cuts a cube if that product,
// for the cube's centre, is within its half size times the sum of the normal's magnitudes. The sum
// is convex in c, so its greater value at the tile's two edges holds for all columns. Rows are
// alike.

// A point p lies at (p . to_x, p . to_y) / (p . to_z) in the tile, in rays.
typedef struct {
    float4 of_x, of_y, of_z;  // what each coordinate of p adds to those three products
    float8 octants[3];        // the products for the centres of the octants of a cube of size 4
    float4 slack;             // the sums of magnitudes: for columns, for rows, and of to_z
} Projection;

// A rectangle of rays: its first column, one past its last, and the same of its rows.
typedef uchar4 Outline;

// Rounding in the projection, in rays: far more than it can be, and too little to cost time.
#define OUTLINE_MARGIN 0x1p-5f

#define OCTANT_X ((int8)(0, 1, 0, 1, 0, 1, 0, 1))
#define OCTANT_Y ((int8)(0, 0, 1, 1, 0, 0, 1, 1))
#define OCTANT_Z ((int8)(0, 0, 0, 0, 1, 1, 1, 1))

INLINE void begin_projection(Projection* projection, const Tile* tile, const View* view)
{
    float3 to_z = view->to_z.xyz;
    float3 to[] = {view->to_x.xyz - tile->x * to_z, view->to_y.xyz - tile->y * to_z, to_z};
    projection->of_x = (float4)(to[0].x, to[1].x, to_z.x, 0);
    projection->of_y = (float4)(to[0].y, to[1].y, to_z.y, 0);
    projection->of_z = (float4)(to[0].z, to[1].z, to_z.z, 0);
    Vectors centres = {TO_FLOATS(2 * OCTANT_X + 1), TO_FLOATS(2 * OCTANT_Y + 1),
                       TO_FLOATS(2 * OCTANT_Z + 1)};
    for (int i = 0; i < 3; i++) projection->octants[i] = DOT(centres, to[i]);
#define SLACK(to) MAX(sum3(fabs(to)), sum3(fabs(to - TILE * to_z)))
    projection->slack = (float4)(SLACK(to[0]), SLACK(to[1]), sum3(fabs(to_z)), 0);
}

// The rays that eight cubes cover along one axis: the first, and the end a byte higher. It is zero
// where there are none.
INLINE int8 covered(float8 along, float8 inverse_w, float slack)
{
    float8 low = (along - slack) * inverse_w + (1 - OUTLINE_MARGIN);
    float8 high = (along + slack) * inverse_w + (1 + OUTLINE_MARGIN);
    int8 first = TO_INTS(CLAMP(low, 0.0f, (float)TILE));
    int8 end = TO_INTS(CLAMP(high, 0.0f, (float)TILE));
    return (first < end) & (first | end << 8);
}

// The same for cubes around the eye's own plane, where dividing by w is unsafe: all rays or none.
INLINE int8 covered_beside(float8 along, float8 w, float slack)
{
    return (ABS(along - TILE / 2 * w) <= 1.01f * slack + (TILE / 2 + 1) * ABS(w)) & TILE << 8;
}

// The outline of each octant of a voxel, or zero where it holds no ray.
INLINE int8 project_children(const Projection* tile, float4 low, float child_size)
{
    float h = child_size / 2;
    float4 corner = tile->of_x * low.x + tile->of_y * low.y + tile->of_z * low.z;
    float4 slack = h * tile->slack;
    float8 x = corner.x + h * tile->octants[0], y = corner.y + h * tile->octants[1];
    float8 w = corner.z + h * tile->octants[2], inverse_w = 1 / w;
    int8 columns = covered(x, inverse_w, slack.x), rows = covered(y, inverse_w, slack.y);
    int8 is_beside = w <= slack.z;
    if (ANY(is_beside)) {
        columns = is_beside ? covered_beside(x, w, slack.x) & (w > -slack.z) : columns;
        rows = is_beside ? covered_beside(y, w, slack.y) : rows;
    }
    return (columns | rows << 16) & (columns != 0) & (rows != 0);
}
