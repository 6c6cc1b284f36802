// The surface that a block of rays has hit, for shading it and for casting its shadow rays.

typedef struct {
    Vectors point;  // from the eye, in leaf cells
    Vectors ray, normal;
    EachUint addresses;  // the root's, for a miss
    Records records;
    Ints is_second;  // whether the hit is on the second face of a crease
} Surface;

INLINE void find_radii(Floats* radii, const Surface* surface, Tree tree, const View* view)
{
    EachUint each;
    for (int i = 0; i < LANES; i++)
        each.lane[i] = as_uint(radius_of(tree, view, surface->addresses.lane[i]));
    *radii = AS_FLOATS(each.all);
}

// Adding this and taking it away again rounds to a whole number.
#define WHOLE 0x1.8p23f

// For a model without normals: that of the face through which the ray entered the voxel, which is
// the axis on which the hit lies closest to a border between voxels of its level.
INLINE void find_face_normals(Surface* surface, Tree tree, const View* view)
{
    EachUint sizes;
    for (int i = 0; i < LANES; i++)
        sizes.lane[i] = 1 << (view->depth - level_of(tree, surface->addresses.lane[i]));
    Ints size = AS_INTS(sizes.all);
    Floats inverse = 1 / TO_FLOATS(size);
#define OFF_BORDER(axis)                                                                          \
    (TO_FLOATS(view->eye_cell.axis & (size - 1)) + view->eye_fraction.axis + surface->point.axis) \
        * inverse
    Vectors off = {OFF_BORDER(x), OFF_BORDER(y), OFF_BORDER(z)};
    off.x = ABS(off.x - (off.x + WHOLE - WHOLE)), off.y = ABS(off.y - (off.y + WHOLE - WHOLE));
    off.z = ABS(off.z - (off.z + WHOLE - WHOLE));
    Ints is_x = (off.x <= off.y) & (off.x <= off.z), is_y = !is_x & (off.y <= off.z);
    surface->normal.x = is_x ? (surface->ray.x < 0.0f ? (Floats)1 : (Floats)-1) : 0.0f;
    surface->normal.y = is_y ? (surface->ray.y < 0.0f ? (Floats)1 : (Floats)-1) : 0.0f;
    surface->normal.z = is_x | is_y ? 0.0f : (surface->ray.z < 0.0f ? (Floats)1 : (Floats)-1);
}

#if HAS_CONTOURS
// In a leaf with a crease, takes the normal of the face that was hit.
INLINE void choose_faces(Surface* surface, Tree tree, const View* view, const Floats* depths)
{
    Ints is_cube = CONTOUR_FOOTPRINTS * *depths * view->footprint >= 1.0f, is_drawn = !is_cube;
    Creases creases;
    if (!ANY(is_drawn) || !read_creases(&creases, tree, &surface->records)) return;
    // A hit on a cell's face belongs to the cell that its ray enters, so it moves a few roundings.
    Vectors point = surface->point, ray = surface->ray;
    Floats error = 0x1p-20f * (ABS(point.x) + ABS(point.y) + ABS(point.z) + 4);
#define FROM_CENTRE(c)                                                         \
    point.c += view->eye_fraction.c - 0.5f + (ray.c < 0.0f ? -error : error), \
        point.c -= point.c + WHOLE - WHOLE
    FROM_CENTRE(x), FROM_CENTRE(y), FROM_CENTRE(z);
    find_second_faces(&surface->is_second, &creases, &surface->normal, &point, &ray);
    Ints is_second = surface->is_second &= is_drawn;
    surface->normal = (Vectors){is_second ? creases.normal.x : surface->normal.x,
                                is_second ? creases.normal.y : surface->normal.y,
                                is_second ? creases.normal.z : surface->normal.z};
}
#endif

INLINE void find_surface(Surface* surface, Tree tree, const View* view, const Uints* voxels,
                         const Floats* depths, int x, int y)
{
    surface->addresses.all = *voxels == MISS ? (Uints)ROOT : ADDRESS(*voxels);
    find_records(&surface->records, &surface->addresses.all);
    surface->is_second = 0;
    block_rays(&surface->point, &surface->ray, view, x, y);
    Floats depth = *voxels == MISS ? 0.0f : *depths;
    surface->point.x += depth * surface->ray.x, surface->point.y += depth * surface->ray.y;
    surface->point.z += depth * surface->ray.z;
#ifdef NORMAL_OFFSET
    Uints codes;
    read_field(&codes, tree, &surface->records, NORMAL_OFFSET, 2);
    unfold_normals(&surface->normal, &codes);
#if HAS_CONTOURS
    choose_faces(surface, tree, view, depths);
#endif
    normalise(&surface->normal);
#else
    find_face_normals(surface, tree, view);
    Floats radii;  // such a disc faces the ray
    find_radii(&radii, surface, tree, view);
    surface->normal = (Vectors){radii > 0.0f ? -surface->ray.x : surface->normal.x,
                                radii > 0.0f ? -surface->ray.y : surface->normal.y,
                                radii > 0.0f ? -surface->ray.z : surface->normal.z};
#endif
}

// Both sides are lit. Voxels on an outline face away a little without being a back side, so the
// normal turns over only from 20° past the outline. The far slope of a steep ridge gets that far,
// and would then face the ground in dark specks. So unless the ray rises, it keeps facing up, as
// the near slope does.
INLINE void face_the_eye(Vectors* normal, const Shading* shading, const Vectors* ray)
{
    Ints is_back = DOT(*normal, *ray) > 0.35f;
    if (!ANY(is_back)) return;
    Floats side = is_back ? (Floats)-1 : (Floats)1;
    Floats share = 1.4f - 2.6f * DOT(*ray, shading->up), height = DOT(*normal, shading->up);
    Floats lift = 2 * MAX(-side, 0.0f) * MAX(height, 0.0f) * CLAMP(share, 0.0f, 1.0f);
    normal->x = side * normal->x + lift * shading->up.x;
    normal->y = side * normal->y + lift * shading->up.y;
    normal->z = side * normal->z + lift * shading->up.z;
    Vectors unit = *normal;
    normalise(&unit);
    *normal = (Vectors){is_back ? unit.x : normal->x, is_back ? unit.y : normal->y,
                        is_back ? unit.z : normal->z};
}

// The key light reaches a little past the terminator, which softens it.
#define KEY_WRAP 0.1f

// A cube that touches a plane rises above it by its side times the sum of the normal's magnitudes.
// A ray starts a little higher, so that it clears its own surface. A contour rises much less.
#define CUBE_LIFT 1.05f
#define CONTOUR_LIFT 0.4f
#define DISC_LIFT 0.5f  // of its radius, for the neighbouring discs are tilted against it

// Sets the origins and the widths of a block's shadow rays, and which lanes have one.
INLINE void shadow_rays(Vectors* origin, Floats* width, Ints* is_cast, Tree tree, const View* view,
                        const Shading* shading, const Uints* voxels, const Floats* depths, int x,
                        int y)
{
    Surface surface;
    find_surface(&surface, tree, view, voxels, depths, x, y);
    face_the_eye(&surface.normal, shading, &surface.ray);
    Vectors normal = surface.normal;
    *is_cast = (*voxels != MISS) & (DOT(normal, shading->key) > -KEY_WRAP);
    *width = SHADOW_COARSENING * FOOTPRINT(view, *depths);

    Floats size = AS_FLOATS(AS_UINTS(*width) & 0x7F800000);  // rounded down to a power of two
    size = MAX(size, 1.0f);
    Ints wants_more = AS_INTS(*voxels) < 0;
    if (ANY(wants_more)) {  // its own surface is coarser than that
        EachUint own;
        for (int i = 0; i < LANES; i++)
            own.lane[i] = 1 << (view->depth - level_of(tree, surface.addresses.lane[i]));
        size = MAX(size, TO_FLOATS(AS_INTS(own.all)));
    }
    Floats lift = CUBE_LIFT * size * (ABS(normal.x) + ABS(normal.y) + ABS(normal.z));
    if (HAS_CONTOURS) lift = size == 1.0f ? CONTOUR_LIFT : lift;
    Floats radii;
    find_radii(&radii, &surface, tree, view);
    lift += DISC_LIFT * radii;
    *origin = (Vectors){surface.point.x + lift * normal.x, surface.point.y + lift * normal.y,
                        surface.point.z + lift * normal.z};
}
