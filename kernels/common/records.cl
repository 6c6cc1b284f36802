// Reading the attributes of voxels. COLOR_OFFSET, NORMAL_OFFSET and their like are defined for
// those that the model has.

INLINE __global const uchar* record_of(Tree tree, uint address)
{
    uint slot = slot_start(address);
    return (__global const uchar*)(tree + slot) + RECORDS_START
           + (address - slot - HEADER_WORDS) * RECORD_BYTES;
}

// Little-endian, at any alignment. A CPU reads the word that ends with the bytes, in one load.
INLINE uint read_bytes(__global const uchar* bytes, int count)
{
#if LANES > 1
    typedef struct __attribute__((packed)) {
        uint word;
    } Unaligned;
    return ((__global const Unaligned*)(bytes + count - 4))->word >> 8 * (4 - count);
#else
    uint word = 0;
#pragma unroll
    for (int i = 0; i < count; i++) word |= (uint)bytes[i] << 8 * i;
    return word;
#endif
}

// Where the records of all lanes lie: a slot's first word, and the bytes from there.
typedef struct {
    EachUint slots, bytes;
} Records;

INLINE void find_records(Records* records, const Uints* addresses)
{
    records->slots.all = *addresses / SLOT_WORDS * SLOT_WORDS;
    records->bytes.all =
        RECORDS_START + (*addresses - records->slots.all - HEADER_WORDS) * RECORD_BYTES;
}

// Up to four bytes of each record. On a CPU, the lanes drop the bytes before them together.
INLINE void read_field(Uints* values, Tree tree, const Records* records, int offset, int count)
{
    int before = LANES > 1 ? 4 - count : 0;
    EachUint words;
#pragma unroll  // so that the cache misses of all lanes overlap
    for (int i = 0; i < LANES; i++) {
        __global const uchar* slot = (__global const uchar*)(tree + records->slots.lane[i]);
        words.lane[i] = read_bytes(slot + records->bytes.lane[i] + offset - before, before + count);
    }
    *values = words.all >> 8 * before;
}

// From the octahedral codes in the low two bytes. The components' magnitudes add up to
// OCTAHEDRAL_SCALE.
INLINE void unfold_normals(Vectors* normal, const Uints* codes)
{
    Ints u_codes = AS_INTS(*codes << 24) >> 24, v_codes = AS_INTS(*codes << 16) >> 24;
    Floats u = TO_FLOATS(u_codes), v = TO_FLOATS(v_codes);
    normal->z = (float)OCTAHEDRAL_SCALE - ABS(u) - ABS(v);
    Floats fold = MAX(-normal->z, 0.0f);
    normal->x = u < 0.0f ? u + fold : u - fold;
    normal->y = v < 0.0f ? v + fold : v - fold;
}

// The same for one code.
INLINE float3 unfolded(uint word)
{
    float2 code = (float2)((char)word, (char)(word >> 8));
    float z = OCTAHEDRAL_SCALE - fabs(code.x) - fabs(code.y), fold = MAX(-z, 0.0f);
    return (float3)(code < 0 ? code + fold : code - fold, z);
}

// In leaf cells, of the largest disc in a voxel. It is 0 if there is none, or they are switched off.
INLINE float radius_of(Tree tree, const View* view, uint address)
{
#ifdef RADIUS_OFFSET
    float radius = as_float(read_bytes(record_of(tree, address) + RADIUS_OFFSET, 4));
    radius *= view->disc_scale;
    return radius > 0 ? MIN(radius, (float)(1 << MAX_DEPTH)) : 0;  // NaN fails the test
#else
    return 0;
#endif
}
