// All eight octants of a voxel at once, in the order in which a ray may pass them: number i is the
// octant i ^ flip. `first` and `second` are distances for the near and the far half of each axis.

INLINE float8 latest(float3 first, float3 second)
{
    float8 both = (float8)(first, 0, second, 0);
    return MAX(MAX(both.s04040404, both.s11551155), both.s22226666);
}

INLINE float8 earliest(float3 first, float3 second)
{
    float8 both = (float8)(first, 0, second, 0);
    return MIN(MIN(both.s04040404, both.s11551155), both.s22226666);
}

// A bit for each of the touched octants that holds a child.
INLINE uint touched_children(int8 is_touched, uint mask, uint flip)
{
    int8 order = (int8)(0, 1, 2, 3, 4, 5, 6, 7);
    int8 bits = is_touched & ((((int8)mask >> (order ^ (int)flip)) & 1) << order);
    int4 pairs = bits.lo | bits.hi;
    int2 fours = pairs.lo | pairs.hi;
    return fours.x | fours.y;
}
