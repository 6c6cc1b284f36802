"""The treelet builder for triangles."""
