// Making pixels from other pixels: from a sparser lattice, and from earlier frames.
// The `Reuse` struct is generated from svo/render/reprojection.py.
//
// The image is cut into patches, and `plan` holds each one's method. A kernel here fills the
// patches of one method. Where it cannot tell what a pixel shows, it marks that pixel's packet in
// `repairs`, the states of the full lattice, and the raycaster casts it anew.

// A depth edge is a step of this many footprints. Flat ground reaches it at 10° below the horizon.
#define EDGE_FOOTPRINTS 12.0f
// Across an edge with less contrast than this, interpolation is as good as a ray.
#define EDGE_CONTRAST 20
// Rounding to a pixel, and a coarser voxel's bulge, move a surface by a few footprints.
#define MATCH_FOOTPRINTS 8.0f

typedef struct {
    Uints color;
    Floats depth;  // in world units
} Pixels;

typedef struct {
    Image color, depth;
} Picture;

#define PICTURE(colors, depths, width, height) \
    ((Picture){{colors, width, height}, {depths, width, height}})

INLINE void load_pixels(Pixels* pixels, Picture picture, int x, int y)
{
    Uints depth;
    load_block(&pixels->color, picture.color, x, y);
    load_block(&depth, picture.depth, x, y);
    pixels->depth = AS_FLOATS(depth);
}

INLINE void store_pixels(Picture picture, int x, int y, const Pixels* pixels)
{
    Uints depth = AS_UINTS(pixels->depth);
    store_block(picture.color, x, y, &pixels->color);
    store_block(picture.depth, x, y, &depth);
}

INLINE void choose(Pixels* pixels, const Ints* mask, const Pixels* other)
{
    pixels->color = *mask ? other->color : pixels->color;
    pixels->depth = *mask ? other->depth : pixels->depth;
}

// The bit of a point's method, in an image with `1 << shift` points to a patch; 0 outside it.
INLINE uint method_at(const Reuse* reuse, __global const uchar* plan, int x, int y, int shift)
{
    bool inside =
        x >= 0 && y >= 0 && x >> shift < reuse->patches_x && y >> shift < reuse->patches_y;
    return inside ? 1 << plan[(y >> shift) * reuse->patches_x + (x >> shift)] : 0;
}

INLINE bool is_planned(const Reuse* reuse, __global const uchar* plan, int x, int y, int shift)
{
    return method_at(reuse, plan, x, y, shift) & reuse->methods;
}

INLINE void repair(const Reuse* reuse, __global uchar* repairs, int x, int y)
{
    if (x < reuse->width && y < reuse->height)
        repairs[(y >> 2) * reuse->repair_stride + (x >> 2)] = CAST;
}

// The mean of each byte, rounded up or down. No carry crosses from one byte to the next.
#define MEAN_UP(a, b) (((a) | (b)) - (((a) ^ (b)) >> 1 & 0x7F7F7F7F))
#define MEAN_DOWN(a, b) (((a) & (b)) + (((a) ^ (b)) >> 1 & 0x7F7F7F7F))
#define BRIGHTNESS(c) AS_INTS(((c) & 0xFF) + ((c) >> 7 & 0x1FE) + ((c) >> 16 & 0xFF))  // 0 to 1020

// Where the point at `depth` along a pixel's ray lay in the earlier picture, and what was there.
typedef struct {
    Floats x, y;
    Floats distance;  // of the point from the earlier eye
    Ints place;       // of the nearest pixel
    Floats found;     // its depth; NaN outside that picture
} Lookup;

INLINE void rays_of(Vectors* rays, const View* view, const Ints* px, const Ints* py)
{
    Floats fx = TO_FLOATS(*px), fy = TO_FLOATS(*py);
    rays->x = RAY(view, fx, fy, x), rays->y = RAY(view, fx, fy, y), rays->z = RAY(view, fx, fy, z);
    normalise(rays);
}

INLINE void gather(Uints* values, Image image, const Ints* places)
{
    EachUint at = {AS_UINTS(*places)}, found;
#pragma unroll
    for (int i = 0; i < LANES; i++) found.lane[i] = image.pixels[at.lane[i]];
    *values = found.all;
}

// Leaves the colour to the caller.
INLINE void look_back(Lookup* lookup, const Reuse* reuse, Picture earlier, const Vectors* rays,
                      const Floats* depth)
{
    Floats inverse = 1 / *depth;  // dividing by the depth keeps a miss, at infinity, finite
    Vectors p = {rays->x + reuse->moved.x * inverse, rays->y + reuse->moved.y * inverse,
                 rays->z + reuse->moved.z * inverse};
    Floats w = DOT(p, reuse->to_z), squared = DOT(p, p);
    lookup->x = DOT(p, reuse->to_x) / w, lookup->y = DOT(p, reuse->to_y) / w;
    lookup->distance = SQRT(squared) * *depth;
    Floats x = lookup->x + 0.5f, y = lookup->y + 0.5f;
    Ints inside = w > 0.0f & x >= 0.0f & y >= 0.0f & x < (float)earlier.color.width
                  & y < (float)earlier.color.height;
    x = inside ? x : 0.0f, y = inside ? y : 0.0f;
    lookup->place = TO_INTS(y) * earlier.color.width + TO_INTS(x);
    Uints depths;
    gather(&depths, earlier.depth, &lookup->place);
    lookup->found = inside ? AS_FLOATS(depths) : NAN;
}

#define MATCHES(lookup, slack)           \
    ((lookup).found == (lookup).distance \
     | ABS((lookup).found - (lookup).distance) <= (slack) & (lookup).distance < INFINITY)

// Each lane has 2 x 2 pixels; pXY is the one in column X and row Y.
INLINE void store_quads(Image image, int x, int y, const Uints* p00, const Uints* p10,
                        const Uints* p01, const Uints* p11)
{
    __global uint* corner = image.pixels + 2 * (y * image.width + x);
#if LANES == 16
    if (2 * x + 8 <= image.width && 2 * y + 8 <= image.height) {
#define STORE_ROW(row, left, right, lanes) \
    vstore8(((uint8)(left->lanes, right->lanes)).s04152637, 0, corner + (row) * image.width)
        STORE_ROW(0, p00, p10, s0123), STORE_ROW(1, p01, p11, s0123);
        STORE_ROW(2, p00, p10, s4567), STORE_ROW(3, p01, p11, s4567);
        STORE_ROW(4, p00, p10, s89ab), STORE_ROW(5, p01, p11, s89ab);
        STORE_ROW(6, p00, p10, scdef), STORE_ROW(7, p01, p11, scdef);
        return;
    }
#endif
    EachUint quad[4] = {{*p00}, {*p10}, {*p01}, {*p11}};
    for (int j = 0; j < min(2 * SIDE, image.height - 2 * y); j++)
        for (int i = 0; i < min(2 * SIDE, image.width - 2 * x); i++)
            corner[j * image.width + i] = quad[i % 2 + j % 2 * 2].lane[j / 2 * SIDE + i / 2];
}

// Whether a fresh ray ended in a treelet that arrived in this cycle, or at one that has just left.
INLINE bool has_changed(__global const uchar* changes, uint voxel)
{
    return voxel != MISS
           && changes[ADDRESS(voxel) / SLOT_WORDS] >= (voxel & WANTS_MORE ? RELINKED : ARRIVED);
}

// The pixels between the samples take the earlier frame's, where that showed the same surface. A
// quad moves as one, like its last pixel. Returns through `hidden` the lanes where it did not.
INLINE void recall(Pixels* quad, Ints* hidden, const View* view, const Reuse* reuse,
                   Picture earlier, int x, int y, int dx, int dy, const Floats* spread,
                   const Ints* darkest, const Ints* brightest)
{
    Vectors rays;
    Lookup lookup;
    Ints px = PIXEL_X(view, x + LANE_X) + dx, py = PIXEL_Y(view, y + LANE_Y) + dy;
    rays_of(&rays, view, &px, &py);
    look_back(&lookup, reuse, earlier, &rays, &quad[3].depth);
    Ints matches =
        MATCHES(lookup, *spread + lookup.distance * (MATCH_FOOTPRINTS * reuse->pixel_size));
    *hidden = ~matches & lookup.found == lookup.found;
#pragma unroll
    for (int i = 1; i < 4; i++) {
        // An old sample is up to half a pixel off, and was lit from elsewhere. So it gets half the
        // say, and none if it is outside the range of the fresh ones.
        Ints place = lookup.place - (i & 1 ? 0 : dx) - (i & 2 ? 0 : dy) * reuse->width;
        place = CLAMP(place, 0, reuse->width * reuse->height - 1);
        Uints old;
        gather(&old, earlier.color, &place);
        Ints brightness = BRIGHTNESS(old),
             fits = matches & brightness >= *darkest & brightness <= *brightest;
        quad[i].color = fits ? MEAN_UP(quad[i].color, old) : quad[i].color;
    }
}

// Doubles a lattice's picture along both axes. Each sample makes the 2 x 2 pixels that it lies in.
__kernel void expand(View view, Reuse reuse, __global const uchar* plan, __global uchar* repairs,
                     __global uint* colors, __global uint* depths, __global uint* out_colors,
                     __global uint* out_depths, __global uint* earlier_colors,
                     __global uint* earlier_depths, __global const uchar* states,
                     __global const Uints* voxels, __global const uchar* changes)
{
    int width = (reuse.width + 1) / 2, height = (reuse.height + 1) / 2,
        shift = reuse.patch_shift - 1;
    Picture lattice = PICTURE(colors, depths, width, height),
            out = PICTURE(out_colors, out_depths, reuse.width, reuse.height);
    Picture earlier = PICTURE(earlier_colors, earlier_depths, reuse.width, reuse.height);
    int dx = view.phase_x ? -1 : 1, dy = view.phase_y ? -1 : 1;  // towards the rest of the 2 x 2
    EACH_BLOCK(x, y, width, height) {
        uint method = method_at(&reuse, plan, x, y, shift);
        if (!(method & reuse.methods)) continue;
        Pixels own, across, down, diagonal;
        load_pixels(&own, lattice, x, y), load_pixels(&across, lattice, x + dx, y);
        load_pixels(&down, lattice, x, y + dy), load_pixels(&diagonal, lattice, x + dx, y + dy);
        // Patches of another method hold nothing. There a sample stands in for its neighbour.
        int next_x = dx > 0 ? x + SIDE : x - 1, next_y = dy > 0 ? y + SIDE : y - 1;
        Ints last_x = x + LANE_X + dx == next_x, last_y = y + LANE_Y + dy == next_y;
        Ints no_across = last_x & -!is_planned(&reuse, plan, next_x, y, shift);
        Ints no_down = last_y & -!is_planned(&reuse, plan, x, next_y, shift);
        Ints no_diagonal = no_across | no_down
                           | last_x & last_y & -!is_planned(&reuse, plan, next_x, next_y, shift);
        choose(&across, &no_across, &own), choose(&down, &no_down, &own);
        choose(&diagonal, &no_diagonal, &across), choose(&diagonal, &no_across, &down);

        Floats nearest = MIN(MIN(own.depth, across.depth), MIN(down.depth, diagonal.depth));
        Floats spread =
            MAX(MAX(own.depth, across.depth), MAX(down.depth, diagonal.depth)) - nearest;
        Ints smooth = spread <= nearest * (EDGE_FOOTPRINTS * reuse.pixel_size);
        Ints a = BRIGHTNESS(own.color), b = BRIGHTNESS(across.color), c = BRIGHTNESS(down.color),
             d = BRIGHTNESS(diagonal.color);
        Ints darkest = MIN(MIN(a, b), MIN(c, d)), brightest = MAX(MAX(a, b), MAX(c, d));
        Ints doubt = ~smooth & (brightest - darkest > 4 * EDGE_CONTRAST | spread == INFINITY);
        if (!(method & reuse.sharp)) doubt = 0;

        Pixels quad[4] = {own};  // by their offset from the sample
        quad[1].color = MEAN_UP(own.color, across.color);
        quad[2].color = MEAN_DOWN(own.color, down.color);
        quad[3].color = MEAN_DOWN(quad[1].color, MEAN_UP(down.color, diagonal.color));
        quad[1].depth = smooth ? (own.depth + across.depth) / 2 : own.depth;
        quad[2].depth = smooth ? (own.depth + down.depth) / 2 : own.depth;
        quad[3].depth = smooth ? (across.depth + down.depth) / 2 : own.depth;

        if (reuse.recalls && ANY(smooth)) {
            Ints hidden;
            recall(quad, &hidden, &view, &reuse, earlier, x, y, dx, dy, &spread, &darkest,
                   &brightest);
            doubt |= hidden & smooth;
            if (reuse.has_changes && states[packet_at(&view, x, y)] >= CAST) {
                EachUint hit = {voxels[hit_at(&view, x, y) / LANES]}, changed;
                for (int i = 0; i < LANES; i++)
                    changed.lane[i] = -has_changed(changes, hit.lane[i]);
                doubt |= AS_INTS(changed.all);
            }
        }
        if (ANY(doubt))
            for (int j = 0; j < SIDE; j += 2)
                for (int i = 0; i < SIDE; i += 2)
                    if (ANY(doubt & (LANE_X & 2) == i & (LANE_Y & 2) == j))
                        repair(&reuse, repairs, 2 * (x + i), 2 * (y + j));

        int first = view.phase_x | view.phase_y << 1;
        store_quads(out.color, x, y, &quad[first].color, &quad[first ^ 1].color,
                    &quad[first ^ 2].color, &quad[first ^ 3].color);
        Uints bits[4] = {AS_UINTS(quad[0].depth), AS_UINTS(quad[1].depth), AS_UINTS(quad[2].depth),
                         AS_UINTS(quad[3].depth)};
        store_quads(out.depth, x, y, &bits[first], &bits[first ^ 1], &bits[first ^ 2],
                    &bits[first ^ 3]);
    }
}

// Puts each sample of a half lattice on its own pixel, and leaves the others.
__kernel void stamp(View view, Reuse reuse, __global const uchar* plan, __global uchar* repairs,
                    __global const uint* colors, __global const uint* depths,
                    __global uint* out_colors, __global uint* out_depths,
                    __global const uchar* states, __global const uint* voxels,
                    __global const uchar* changes)
{
    EACH_BLOCK(left, top, view.width, view.height) {
        if (!is_planned(&reuse, plan, left, top, reuse.patch_shift - 1)) continue;
        bool may_change = reuse.has_changes && states[packet_at(&view, left, top)] >= CAST;
        for (int i = 0; i < LANES; i++) {
            int x = left + i % SIDE, y = top + i / SIDE, px = PIXEL_X(&view, x),
                py = PIXEL_Y(&view, y);
            if (px >= reuse.width || py >= reuse.height) continue;
            int from = y * view.width + x, to = py * reuse.width + px;
            // A ray that passes through a new treelet without a hit shows only in its depth.
            float before = as_float(out_depths[to]), now = as_float(depths[from]);
            bool has_moved =
                reuse.has_changes
                && fabs(now - before) > MIN(now, before) * (EDGE_FOOTPRINTS * reuse.pixel_size);
            if (has_moved || (may_change && has_changed(changes, voxels[hit_at(&view, x, y)])))
                repair(&reuse, repairs, px, py);
            out_colors[to] = colors[from], out_depths[to] = depths[from];
        }
    }
}

// Copies patches of an earlier picture from the same camera.
__kernel void keep(Reuse reuse, __global const uchar* plan, __global uint* out_colors,
                   __global uint* out_depths, __global uint* earlier_colors,
                   __global uint* earlier_depths)
{
    EACH_BLOCK(x, y, reuse.width, reuse.height) {
        if (!is_planned(&reuse, plan, x, y, reuse.patch_shift)) continue;
        Pixels pixels;
        load_pixels(&pixels, PICTURE(earlier_colors, earlier_depths, reuse.width, reuse.height), x,
                    y);
        store_pixels(PICTURE(out_colors, out_depths, reuse.width, reuse.height), x, y, &pixels);
    }
}

// Draws patches from a cached picture. Each pixel first assumes its patch's distance, then takes
// the depth that it finds there, and is accepted if that leads to a pixel of the same depth.
__kernel void warp(View view, Reuse reuse, __global const uchar* plan, __global uchar* repairs,
                   __global const float* distances, __global uint* out_colors,
                   __global uint* out_depths, __global uint* earlier_colors,
                   __global uint* earlier_depths)
{
    Picture earlier = PICTURE(earlier_colors, earlier_depths, reuse.width, reuse.height);
    EACH_BLOCK(x, y, reuse.width, reuse.height) {
        if (!is_planned(&reuse, plan, x, y, reuse.patch_shift)) continue;
        Ints px = x + LANE_X, py = y + LANE_Y;
        Vectors rays;
        Lookup lookup;
        Pixels pixels;
        rays_of(&rays, &view, &px, &py);
        pixels.depth =
            distances[(y >> reuse.patch_shift) * reuse.patches_x + (x >> reuse.patch_shift)];
        look_back(&lookup, &reuse, earlier, &rays, &pixels.depth);
        pixels.depth += lookup.found - lookup.distance;
        look_back(&lookup, &reuse, earlier, &rays, &pixels.depth);
        Ints wrong = !(MATCHES(lookup, lookup.distance * (MATCH_FOOTPRINTS * reuse.pixel_size)));
        if (ANY(wrong)) repair(&reuse, repairs, x, y);
        gather(&pixels.color, earlier.color, &lookup.place);
        store_pixels(PICTURE(out_colors, out_depths, reuse.width, reuse.height), x, y, &pixels);
    }
}

// Copies the colours of some patches side by side, for the host to compare.
__kernel void copy_patches(Reuse reuse, __global const int* patches, int count,
                           __global uint* colors, __global uint* copies)
{
    int side = 1 << reuse.patch_shift;
    EACH_BLOCK(x, y, side, side * count) {
        int patch = patches[y / side];
        Uints block;
        load_block(&block, (Image){colors, reuse.width, reuse.height},
                   patch % reuse.patches_x * side + x, patch / reuse.patches_x * side + y % side);
        store_block((Image){copies, side, side * count}, x, y, &block);
    }
}
