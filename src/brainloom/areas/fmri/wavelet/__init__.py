"""`wavelet`: inference on pairs of voxels."""
