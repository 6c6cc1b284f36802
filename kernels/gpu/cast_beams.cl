// A GPU's raycast. A pre-pass finds how far each beam of BEAM x BEAM rays flies freely, as in Laine
// and Karras, "Efficient Sparse Voxel Octrees", 2010. Ours does not cast the beam's corner rays. It
// casts its axis against voxels that are grown by its radius, and so misses none, however thin.

#define BEAM_COARSENING 4  // a beam stops at voxels of this many footprints
#define BEAM_MARGIN 0.25f  // in rays on each side, which is far more than rounding

INLINE float3 direction_at(const View* view, float x, float y)
{
    float3 ray = RAY(view, PIXEL_X(view, x), PIXEL_Y(view, y), xyz);
    return view->is_parallel ? ray : ray / sqrt(DOT(ray, ray));
}

// Returns a beam's axis. At any distance, its rays lie within `width + spread * distance` of that.
INLINE Ray beam_at(const View* view, int left, int top)
{
    float2 low = (float2)(left, top) - BEAM_MARGIN;
    float2 high = (float2)(MIN(left + BEAM, view->width), MIN(top + BEAM, view->height));
    high += BEAM_MARGIN - 1;
    float3 axis = direction_at(view, (low.x + high.x) / 2, (low.y + high.y) / 2);
    float squared = 0;
    for (int i = 0; i < 4; i++) {
        float3 off = direction_at(view, i & 1 ? high.x : low.x, i & 2 ? high.y : low.y) - axis;
        squared = MAX(squared, DOT(off, off));
    }
    if (view->is_parallel) return parallel_ray(view, axis, view->forward.xyz, sqrt(squared));
    // From a right angle on, the corners no longer bound the other rays.
    float spread = squared < 2 ? sqrt(squared) : 2;
    return (Ray){view->eye_cell.xyz, view->eye_fraction.xyz, 1 / NONZERO(axis), 0, 0, 0, spread};
}

// Returns a distance before which no ray of a beam hits anything. Each turn of the loop clears a
// bit of `waiting`, so the loop ends.
INLINE float free_distance(Tree tree, const View* view, const Ray* beam)
{
    uint firsts[MAX_DEPTH + 1];
    ushort masks[MAX_DEPTH + 1];  // each voxel's child mask, and above that the children that wait
    uint flip = octant_where(beam->inverse < 0);
    float3 paces = fabs(beam->inverse);
    float nearest = INFINITY;
    int scale = view->depth;
    int3 corner = 0;
    for (uint address = ROOT;;) {
        float size = 1 << scale;
        float3 centre = convert_float3(corner - beam->cell) - beam->fraction + size / 2;
        float farthest = sqrt(DOT(centre, centre)) + size;
        float radius = beam->width + (beam->spread + 0x1p-20f) * farthest;
        // The distances to the voxel's middle planes, across half of it, and across that radius.
        float3 middles = centre * beam->inverse, halves = size / 2 * paces,
               margins = radius * paces;
        float enter = max3(middles - halves - margins);
        masks[scale] = 0;
        if (enter < nearest) {
            uint link = scale ? link_of(tree, address) : BROKEN, node = tree[address];
            if (!is_resident(link) || size <= BEAM_COARSENING * FOOTPRINT(view, farthest)) {
                nearest = enter;
            } else {
                uint mask = node & CHILD_MASK;
                firsts[scale] = first_child(link, node);
                float8 enters = latest(middles - halves - margins, middles - margins);
                float8 leaves = earliest(middles + margins, middles + halves + margins);
                int8 is_touched = (enters <= leaves) & (enters < nearest) & (leaves >= 0);
                masks[scale] = mask | touched_children(is_touched, mask, flip) << 8;
            }
        }
        while (masks[scale] <= CHILD_MASK)
            if (++scale > view->depth) return nearest;
        uint waiting = masks[scale] & ~CHILD_MASK, next = waiting & -waiting;
        uint octant = (23 - clz(next)) ^ flip;
        masks[scale] ^= next;
        address = firsts[scale] + rank_of(masks[scale], octant);
        corner &= -(1 << scale);
        corner += octant_offset(octant) << --scale;
    }
}

INLINE int beam_number(const View* view, int x, int y)
{
    return y / BEAM * (view->stride / BEAM) + x / BEAM;
}

// If the view is masked, the states say which packets to cast. Only this pass writes them.
KERNEL void cast_beams(Tree tree, View view, __global uchar* states, __global float* skips)
{
    int left = get_global_id(0) * BEAM, top = get_global_id(1) * BEAM;
    if (left >= view.width || top >= view.height) return;
    float distance = NAN;
    for (int y = top; y < MIN(top + BEAM, view.height); y += 4)
        for (int x = left; x < MIN(left + BEAM, view.width); x += 4) {
            __global uchar* state = states + packet_at(&view, x, y);
            if (view.masked && *state == SKIPPED) continue;
            if (distance != distance) {
                Ray beam = beam_at(&view, left, top);
                distance = free_distance(tree, &view, &beam);
            }
            *state = distance == INFINITY ? EMPTY : CAST;
        }
    skips[beam_number(&view, left, top)] = distance * (1 - 0x1p-14f) - 0x1p-10f;
}

KERNEL void cast_rays(Tree tree, View view, __global const uchar* states, __global float* depths,
                      __global uint* voxels, __global const float* skips)
{
    int x = get_global_id(0), y = get_global_id(1);
    if (states[packet_at(&view, x, y)] != CAST) return;
    Hit hit = {INFINITY, MISS};
    if (x < view.width && y < view.height) {
        Ray ray = camera_ray(&view, x, y);
        ray.skip = skips[beam_number(&view, x, y)];
        hit = cast_ray(tree, &view, ray);
    }
    depths[hit_at(&view, x, y)] = hit.depth;
    voxels[hit_at(&view, x, y)] = hit.voxel;
}
