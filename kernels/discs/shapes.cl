// What a block of rays hits in the loose octree: discs, and cubes with their contours.
//
// Neighbouring discs cut through each other, and the nearest would show as scales and slivers. So a
// ray takes the hit with the least *score*: its depth, plus a multiple of its distance from the
// disc's centre. Each point then shows around where it was measured, as its Voronoi cell.

#define OFF_CENTRE 2     // that multiple
#define THICKNESS 0.25f  // the share of its radius that a disc keeps when it is seen edge on

// The caller sets all up to `width`.
typedef struct {
    Vectors origin, direction;
    Floats nearest, farthest;  // a lane has no ray unless these are in order
    Floats width;              // a voxel no larger than width + spread * distance stops a ray
    Floats score, depth;
    Uints voxel;
    Vectors inverse;
} Packet;

// Where the rays enter and leave a box.
INLINE void cross_box(Floats* enter, Floats* leave, const Packet* rays, float3 low, float3 high)
{
#define CROSSINGS(p)                                                                      \
    {(p.x - rays->origin.x) * rays->inverse.x, (p.y - rays->origin.y) * rays->inverse.y, \
     (p.z - rays->origin.z) * rays->inverse.z}
    Vectors a = CROSSINGS(low), b = CROSSINGS(high);
    *enter = MAX(MAX(MIN(a.x, b.x), MIN(a.y, b.y)), MAX(MIN(a.z, b.z), rays->nearest));
    *leave = MIN(MIN(MAX(a.x, b.x), MAX(a.y, b.y)), MIN(MAX(a.z, b.z), rays->farthest));
}

INLINE void offer(Packet* rays, const Ints* hits, const Floats* depth, const Floats* score,
                  uint voxel)
{
    Ints wins = *hits & (*score < rays->score);
    rays->score = wins ? *score : rays->score, rays->depth = wins ? *depth : rays->depth;
    rays->voxel = wins ? (Uints)voxel : rays->voxel;
}

typedef struct {
    float3 centre, normal;  // which may have any length. Without one, the disc faces each ray
    float radius, thickness;
} Disc;

INLINE void offer_disc(Packet* rays, const Ints* lanes, const Disc* disc, uint voxel)
{
    Vectors to = {disc->centre.x - rays->origin.x, disc->centre.y - rays->origin.y,
                  disc->centre.z - rays->origin.z};
    Floats depth = DOT(to, rays->direction);  // of the closest approach
    Vectors beside = {to.x - depth * rays->direction.x, to.y - depth * rays->direction.y,
                      to.z - depth * rays->direction.z};
    Floats squared = DOT(beside, beside);
    float most = disc->radius * disc->radius;
#ifdef NORMAL_OFFSET
    Floats further = DOT(beside, disc->normal) / DOT(rays->direction, disc->normal);
    Floats in_plane = squared + further * further;
    Ints is_on = in_plane <= most, hits = is_on | (squared <= disc->thickness * disc->thickness);
    depth = is_on ? depth + further : depth, squared = is_on ? in_plane : most;
#else
    Ints hits = squared <= most;
#endif
    hits &= *lanes & (depth >= rays->nearest) & (depth < rays->farthest);
    Floats score = depth + OFF_CENTRE * SQRT(squared);
    offer(rays, &hits, &depth, &score, voxel);
}

INLINE void offer_box(Packet* rays, const Ints* lanes, float3 low, float3 high, uint voxel)
{
    Floats enter, leave;
    cross_box(&enter, &leave, rays, low, high);
    Ints hits = *lanes & (enter < leave);
    offer(rays, &hits, &enter, &enter, voxel);
}

#if HAS_CONTOURS
INLINE void offer_contour(Packet* rays, const Ints* lanes, float3 corner, Tree tree, uint voxel)
{
    Floats enter, leave;
    cross_box(&enter, &leave, rays, corner, corner + 1);
    Ints hits = *lanes & (enter < leave);
    Contour contour;
    read_contour(&contour, record_of(tree, voxel), corner + 0.5f);
    meet_contour(&enter, &leave, &contour, &rays->origin, &rays->direction);
    hits &= enter <= leave;
    offer(rays, &hits, &enter, &enter, voxel);
}
#endif
