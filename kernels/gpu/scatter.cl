// Puts a cycle's changed slots in their places, after one copy has brought them all.
//
// `staged` holds the numbers of the slots: first the `filled` ones, and then those of which only a
// link has changed. After the numbers come all words of the former, and the headers of the latter.
KERNEL void scatter(__global uint* tree, __global const uint* staged, int filled, int count)
{
    int i = get_global_id(1);
    if (i >= count) return;
    uint words = i < filled ? SLOT_WORDS : HEADER_WORDS;
    __global const uint* from =
        staged + count + (size_t)MIN(i, filled) * SLOT_WORDS + MAX(i - filled, 0) * HEADER_WORDS;
    __global uint* to = tree + (size_t)staged[i] * SLOT_WORDS;
    for (uint word = get_global_id(0); word < words; word += get_global_size(0))
        to[word] = from[word];
}
