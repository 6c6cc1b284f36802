// Pixels as words, and as vectors of red, green and blue: sRGB from 0 to 1.

INLINE void unpack(Vectors* color, const Uints* words)
{
    color->x = BYTE(*words, 0) * (1.0f / 255);
    color->y = BYTE(*words, 1) * (1.0f / 255);
    color->z = BYTE(*words, 2) * (1.0f / 255);
}

// The alpha byte stays zero.
INLINE void pack(Uints* words, const Vectors* color)
{
    Floats red = color->x * 255 + 0.5f, green = color->y * 255 + 0.5f, blue = color->z * 255 + 0.5f;
    red = CLAMP(red, 0.0f, 255.0f), green = CLAMP(green, 0.0f, 255.0f),
    blue = CLAMP(blue, 0.0f, 255.0f);
    *words = AS_UINTS(TO_INTS(red) | TO_INTS(green) << 8 | TO_INTS(blue) << 16);
}

#define OPAQUE 0xFF000000
