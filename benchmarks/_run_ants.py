"""Register two made-up heads with ANTs, and resample with the transforms that it wrote.

It runs in the peer's own environment. The folder holds template, scan, atlas and grid as NIfTI.
"""

import shutil
import sys
from pathlib import Path

import ants

folder = Path(sys.argv[1])
template, scan, atlas, grid = (
    ants.image_read(str(folder / f"{name}.nii.gz"))
    for name in ("template", "scan", "atlas", "grid")
)
result = ants.registration(
    template, scan, "SyN", reg_iterations=(20, 20, 5), write_composite_transform=True
)
to_template = shutil.copy(result["fwdtransforms"], folder / "from-ACPC_to-Ball_xfm.h5")
from_template = shutil.copy(result["invtransforms"], folder / "from-Ball_to-ACPC_xfm.h5")
warped_map = ants.apply_transforms(grid, scan, [str(to_template)], "linear")
ants.image_write(warped_map, str(folder / "ants_map.nii.gz"))
warped_atlas = ants.apply_transforms(scan, atlas, [str(from_template)], "nearestNeighbor")
ants.image_write(warped_atlas, str(folder / "ants_atlas.nii.gz"))
