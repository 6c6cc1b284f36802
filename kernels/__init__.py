"""OpenCL C 1.2 sources. `svo.render.program` joins and compiles them."""
