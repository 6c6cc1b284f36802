// A leaf's contour: the slab across its stored normal that holds all geometry of its cell. It is
// that of Laine and Karras, "Efficient Sparse Voxel Octrees", 2010, for the leaves alone.
//
// With a normal as it is unfolded, a cell spans OCTAHEDRAL_SCALE. That is cut into CONTOUR_STEPS.
// The first byte counts the steps below the slab, and the second all steps outside it.

#define CONTOUR_STEP ((float)OCTAHEDRAL_SCALE / CONTOUR_STEPS)

// Narrows a ray's way through a cell to the slab. `middle` is the height of the cell's centre along
// the normal, above the ray's origin, and `rate` the ray's climb for each unit of distance.
#define CUT_TO_SLAB(Type, enter, leave, middle, rate, below, outside)       \
    do {                                                                    \
        Type low = (middle) + ((below) - CONTOUR_STEPS / 2) * CONTOUR_STEP; \
        Type high = low + (CONTOUR_STEPS - (outside)) * CONTOUR_STEP;       \
        Type pace = 1 / ((rate) + TINY), a = low * pace, b = high * pace;   \
        enter = MAX(enter, MIN(a, b)), leave = MIN(leave, MAX(a, b));       \
    } while (0)

// A leaf's normal in the low two bytes, and its contour in the others.
INLINE uint contour_word(__global const uchar* record)
{
    return read_bytes(record + NORMAL_OFFSET, 2) | read_bytes(record + CONTOUR_OFFSET, 2) << 16;
}

// For one ray. `centre` is the cell's, from the ray's origin.
INLINE bool meets_contour(uint word, float3 centre, float3 direction, float* enter, float leave)
{
    float3 normal = unfolded(word);
    float rate = DOT(normal, direction);
    CUT_TO_SLAB(float, *enter, leave, DOT(normal, centre), rate, (float)(word >> 16 & 0xFF),
                (float)(word >> 24));
    return *enter <= leave;
}

// For all lanes. Those that miss their slab are cleared in `hits`.
INLINE void meet_contours(Ints* hits, const Uints* words, const Vectors* centre,
                          const Vectors* direction, Floats* enter, const Floats* cell_leave)
{
    Vectors normal;
    unfold_normals(&normal, words);
    Floats rate = DOT(normal, *direction), leave = *cell_leave;
    CUT_TO_SLAB(Floats, *enter, leave, DOT(normal, *centre), rate, BYTE(*words, 2),
                BYTE(*words, 3));
    *hits &= *enter <= leave;
}
