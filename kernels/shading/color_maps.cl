// From the values of scalar attributes to colours.

// The maps for amounts, and from FIRST_PALETTE on those for codes: 256 entries apiece.
__constant uint COLOR_MAPS[] = {COLOR_MAP_ENTRIES};

INLINE void map_values(EachUint* words, const Shading* shading, const Floats* values)
{
    Floats place = (*values - shading->low) * shading->scale * 255 + 0.5f;
    place = shading->colors >= FIRST_PALETTE ? CLAMP(*values, -0x1p30f, 0x1p30f)
                                             : CLAMP(place, 0.0f, 255.0f);
    EachUint entries = {(AS_UINTS(TO_INTS(place)) & 255) + shading->colors};
#pragma unroll
    for (int i = 0; i < LANES; i++) words->lane[i] = COLOR_MAPS[entries.lane[i]];
    words->all = *values == *values ? words->all : DEFAULT_GREY * 0x010101;
}

// From the bytes of a scalar attribute to its colours.
INLINE void map_scalars(EachUint* words, const Shading* shading)
{
    int unused = 32 - 8 * min(shading->scalar_bytes, 4);
    Uints bits = words->all << unused;
    Ints signed_values = AS_INTS(bits) >> unused, halves = AS_INTS(bits >> unused >> 1),
         odd = AS_INTS(bits >> unused & 1);
    Floats values = shading->scalar_kind == 'f'   ? AS_FLOATS(bits)
                    : shading->scalar_kind == 'i' ? TO_FLOATS(signed_values)
                                                  : 2 * TO_FLOATS(halves) + TO_FLOATS(odd);
    map_values(words, shading, &values);
}

#if HAS_FLOAT64
// Not every device has doubles. So the 53 bits are split between two floats, and what is left of
// them after taking away the base, or whole rounds of the palette, fits into one.
INLINE float narrowed(__global const uchar* bytes, const Shading* shading)
{
    uint low = read_bytes(bytes, 4), high = read_bytes(bytes + 4, 4);
    int exponent = (int)((high >> 20) & 0x7FF) - 1023;
    if (exponent > 127) return NAN;
    float sign = (high >> 31) ? -1.0f : 1.0f;
    uint leading = (1 << 23) | ((high & 0xFFFFF) << 3) | (low >> 29);
    float upper = sign * ldexp((float)leading, exponent - 23);
    float lower = sign * ldexp((float)(low & 0x1FFFFFFF), exponent - 52);
    if (shading->colors >= FIRST_PALETTE) return fmod(upper, 256.0f) + fmod(lower, 256.0f);
    return (upper - shading->base[0]) + (lower - shading->base[1]);
}
#endif

// The bytes of a scalar attribute, or those of a float in place of a float64.
INLINE uint stored_scalar(__global const uchar* record, const Shading* shading)
{
    __global const uchar* bytes = record + shading->scalar_offset;
#if HAS_FLOAT64
    if (shading->scalar_bytes == 8) return as_uint(narrowed(bytes, shading));
#endif
    return shading->scalar_bytes == 4   ? read_bytes(bytes, 4)
           : shading->scalar_bytes == 2 ? read_bytes(bytes, 2)
                                        : *bytes;
}
