// The traversal for GPUs: one ray walks the tree with a stack. Camera, shadow and query rays share
// it. It follows Laine and Karras, "Efficient Sparse Voxel Octrees", 2010.

typedef struct {
    int3 cell;        // the origin, as a leaf cell
    float3 fraction;  // and the way from there
    float3 inverse;   // of the unit direction, which has no zero
    float skip;       // a distance before which the ray is known to hit nothing
    float farthest;
    float width, spread;  // a voxel no larger than width + spread * distance stops it
} Ray;

typedef struct {
    float depth;  // in leaf cells
    uint voxel;   // an address, perhaps with WANTS_MORE; or MISS
} Hit;

// Where a ray crosses three planes. A distance is computed once, straight from its plane, and is
// then handed down to the children. So neighbours agree on it to the bit, and no ray slips between.
INLINE float3 crossings(const Ray* ray, int3 planes)
{
    return (convert_float3(planes - ray->cell) - ray->fraction) * ray->inverse;
}

// Mirrors the grid, so that a ray runs upwards along every axis, and cuts the ray to the clip box.
// Returns the distance at which it enters that.
INLINE float mirror(Ray* ray, const View* view, int3 backwards)
{
    int side = 1 << view->depth;
    ray->cell = backwards ? side - ray->cell : ray->cell;
    ray->fraction = backwards ? -ray->fraction : ray->fraction;
    ray->inverse = backwards ? -ray->inverse : ray->inverse;
    int3 low = view->clip_low.xyz, high = view->clip_high.xyz;
    float enter = max3(crossings(ray, backwards ? side - high : low));
    float leave = min3(crossings(ray, backwards ? side - low : high));
    ray->farthest = MIN(leave, ray->farthest);
    return MAX(enter, 0.0f);
}

// Whether a mirrored ray stops in a leaf that it enters at `*depth`. A contour moves that on.
INLINE bool stops_in_leaf(Tree tree, uint address, const Ray* ray, int3 backwards, int3 corner,
                          float* depth)
{
#if HAS_CONTOURS
    float3 centre = convert_float3(corner - ray->cell) - ray->fraction + 0.5f;
    float3 sign = backwards ? (float3)-1 : (float3)1;
    float leave = min3(crossings(ray, corner + 1));
    return meets_contour(record_of(tree, address), sign * centre, sign / ray->inverse, depth,
                         MIN(leave, ray->farthest));
#else
    return true;
#endif
}

// Returns the first voxel on a ray, within the view's clip box. Each turn of the loop either goes
// down a level or steps into a later cell, so the loop ends.
INLINE Hit cast_ray(Tree tree, const View* view, Ray ray)
{
    int3 backwards = ray.inverse < 0;
    uint flip = octant_where(backwards);
    float enter = mirror(&ray, view, backwards), t = MAX(enter, ray.skip), end = ray.farthest;
    if (!(t < end)) return (Hit){INFINITY, MISS};
    // The voxels around a skipped part were entered earlier, where they did not stop the ray.
    float footprint = t > enter ? 0 : ray.width + t * ray.spread;

    // The first child and the child mask of each ancestor, by the scale of its children.
    uint firsts[MAX_DEPTH];
    uchar masks[MAX_DEPTH];
    int scale = view->depth;
    int3 corner = 0;
    float3 exits = crossings(&ray, 1 << scale);
    for (uint address = ROOT;;) {
        uint first, mask;
        bool descends = address != MISS;
        if (descends && (scale == 0 || (1 << scale) <= footprint)) {
            float depth = t;
            bool is_cube = scale || CONTOUR_FOOTPRINTS * t * ray.spread >= 1;
            if (is_cube || stops_in_leaf(tree, address, &ray, backwards, corner, &depth))
                return (Hit){depth, address};
            descends = false;
        }
        if (descends) {
            uint link = link_of(tree, address), node = tree[address];
            if (!is_resident(link)) return (Hit){t, address | (link == ABSENT ? WANTS_MORE : 0)};
            scale--;
            firsts[scale] = first = first_child(link, node);
            masks[scale] = mask = node & CHILD_MASK;
            int3 middle = corner + (1 << scale);
            float3 middles = crossings(&ray, middle);
            int3 is_beyond = middles <= t;
            corner = is_beyond ? middle : corner, exits = is_beyond ? exits : middles;
        } else {
            t = min3(exits);
            if (t >= end) return (Hit){INFINITY, MISS};
            footprint = ray.width + t * ray.spread;
            // The highest bit that the step changes tells how many ancestors the ray has left.
            int3 next = corner + ((exits <= t) & (1 << scale)), changed = corner ^ next;
            scale = 31 - clz(changed.x | changed.y | changed.z);
            corner = next & -(1 << scale), exits = crossings(&ray, corner + (1 << scale));
            first = firsts[scale], mask = masks[scale];
        }
        uint octant = octant_where((corner & (1 << scale)) != 0) ^ flip;
        address = (mask >> octant & 1) ? first + rank_of(mask, octant) : MISS;
    }
}

// Returns a voxel that blocks a ray, or MISS. In an octree none is found sooner than the first.
INLINE uint any_hit(Tree tree, const View* view, Ray ray)
{
    return cast_ray(tree, view, ray).voxel;
}

// A ray of constant width, from a point that is relative to the view's eye.
INLINE Ray parallel_ray(const View* view, float3 origin, float3 direction, float width)
{
    float3 fraction = view->eye_fraction.xyz + origin;
    return (Ray){view->eye_cell.xyz, fraction, 1 / NONZERO(direction), 0, INFINITY, width, 0};
}

INLINE Ray camera_ray(const View* view, int x, int y)
{
    float3 ray = RAY(view, (float)PIXEL_X(view, x), (float)PIXEL_Y(view, y), xyz);
    if (view->is_parallel) return parallel_ray(view, ray, view->forward.xyz, view->width_at_eye);
    float3 inverse = sqrt(DOT(ray, ray)) / NONZERO(ray);
    return (Ray){view->eye_cell.xyz, view->eye_fraction.xyz, inverse, 0, INFINITY, 0,
                 view->footprint};
}

// The `Query` struct is generated from svo/render/passes/queries.py.
INLINE Ray query_ray(__global const Query* query)
{
    float3 direction = vload3(0, query->direction), inverse = 1 / NONZERO(direction);
    return (Ray){vload3(0, query->cell), vload3(0, query->fraction), inverse, query->skip,
                 INFINITY};
}
