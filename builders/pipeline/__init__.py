"""The order of a build: its plan, its manager, and what an unfinished one keeps."""
