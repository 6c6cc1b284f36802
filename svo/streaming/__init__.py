"""The client side of streaming: presort, slots, eviction and loading. Needs no OpenCL."""
