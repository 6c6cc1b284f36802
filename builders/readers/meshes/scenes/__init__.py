"""Scene formats that are read by their own libraries, each in a process of its own."""
