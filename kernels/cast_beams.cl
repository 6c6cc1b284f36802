// A GPU's raycast. A pre-pass finds how far each beam of BEAM x BEAM rays flies freely, as in Laine
// and Karras, "Efficient Sparse Voxel Octrees", 2010. Ours tests the beam's whole frustum and not
// only its corner rays, so that it can miss no voxel, however thin.

#define BEAM_COARSENING 6   // a beam stops at voxels of this many footprints
#define BEAM_MARGIN 0.25f   // in rays on each side, which is far more than rounding

// Four planes that face inwards, and the way along the beam. A point p is at `xyz . p + w`.
typedef struct {
    float4 sides[4], along;
} Beam;

INLINE Beam beam_at(const View* view, int left, int top)
{
    float2 low = (float2)(left, top) - BEAM_MARGIN;
    float2 high = (float2)(MIN(left + BEAM, view->width), MIN(top + BEAM, view->height));
    high += BEAM_MARGIN - 1;
    float2 middle = (low + high) / 2;
    float3 ray = RAY(view, PIXEL_X(view, middle.x), PIXEL_Y(view, middle.y), xyz);
    return (Beam){{view->to_x - low.x * view->to_z, high.x * view->to_z - view->to_x,
                   view->to_y - low.y * view->to_z, high.y * view->to_z - view->to_y},
                  (float4)(view->is_parallel ? view->forward.xyz : ray / sqrt(DOT(ray, ray)), 0)};
}

// The children of a voxel that reach into a beam, as a mask: bit i is octant i ^ flip.
INLINE uint touched_children(const Beam* beam, float3 centre, float child_size, uint mask, uint flip)
{
    int8 octants = (int8)(0, 1, 2, 3, 4, 5, 6, 7) ^ (int)flip;
    int8 touched = (((int8)mask >> octants) & 1) << (int8)(0, 1, 2, 3, 4, 5, 6, 7);
#pragma unroll
    for (int i = 0; i < 4; i++) {
        float3 normal = beam->sides[i].xyz, step = normal * child_size;
        // How far inside the plane each child's innermost corner lies.
        float8 reach = DOT(normal, centre) + beam->sides[i].w + sum3(MAX(-step, 0.0f));
        reach += ((octants & 1) != 0 ? (float8)step.x : 0) + ((octants & 2) != 0 ? (float8)step.y : 0)
                 + ((octants & 4) != 0 ? (float8)step.z : 0);
        touched &= reach >= 0;
    }
    int4 halves = touched.lo | touched.hi;
    return halves.x | halves.y | halves.z | halves.w;
}

// Returns a distance before which no ray of a beam hits anything. Each turn of the loop clears a
// bit of `waiting`, so the loop ends.
INLINE float free_distance(Tree tree, const View* view, const Beam* beam)
{
    uint firsts[MAX_DEPTH + 1];
    ushort masks[MAX_DEPTH + 1];  // each voxel's child mask, and above that the children that wait
    uint flip = octant_where(beam->along.xyz < 0);
    float reach = sum3(fabs(beam->along.xyz)) / 2, nearest = INFINITY;
    int scale = view->depth;
    int3 corner = 0;
    for (uint address = ROOT;;) {
        float size = 1 << scale;
        float3 centre = from_eye(view, corner) + size / 2;
        float middle = DOT(beam->along, centre), front = middle - reach * size;
        masks[scale] = 0;
        if (front < nearest && !(view->is_parallel && middle + reach * size < 0)) {
            float farthest = view->is_parallel ? 0 : sqrt(DOT(centre, centre)) + size;
            uint link = scale ? link_of(tree, address) : BROKEN, node = tree[address];
            if (!is_resident(link) || size <= BEAM_COARSENING * FOOTPRINT(view, farthest)) {
                nearest = front;
            } else {
                uint mask = node & CHILD_MASK;
                firsts[scale] = first_child(link, node);
                masks[scale] = mask | touched_children(beam, centre, size / 2, mask, flip) << 8;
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
                Beam beam = beam_at(&view, left, top);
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
