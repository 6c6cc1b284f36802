"""`--budget regions`: a method for each region of the octree, and the image cache."""
