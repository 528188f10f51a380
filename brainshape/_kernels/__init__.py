"""numba loops over plain arrays, indexed [z, y, x]; points and vectors are (x, y, z) in voxels."""
