from brainloom.areas.dmri.images import open_volumes, read_mask
from brainloom.areas.dmri.regions import open_labels, region_names
from brainloom.areas.dmri.streamlines import read_ends
from brainloom.dmri.connectome import count_connections
from brainloom.errors import InputError, listing
from brainloom.io.tables import require_unique, write_matrix
from brainloom.pipeline.job import Job, run_job

MOST_REGIONS = 5000


def main(job: Job) -> None:
    labels, grid = open_labels(job.params["labels"]), open_volumes(job.input("mask")).grid
    labels.at_voxels(grid, read_mask(job.input("mask"), grid))
    if not 2 <= (count := labels.count) <= MOST_REGIONS:
        raise InputError(
            f"has {count} different labels, and a connectome needs 2 to {MOST_REGIONS}. Give an "
            "image with one number for each region.",
            labels.path,
        )
    ends, settings = read_ends(job.input("streamlines")), job.params["settings"]
    codes, counts = count_connections(ends, labels.codes, labels.affine, settings["radius"])
    names = region_names(codes.tolist(), settings["label_names"])
    require_unique(names, settings["label_names"])
    write_matrix(job.output("matrix"), counts, names)
    between = counts.sum(axis=1) - counts.diagonal()
    if alone := [name for name, total in zip(names, between) if not total]:
        job.warn(
            f"No streamline joins the regions {listing(alone)} to another. Check that "
            f"{labels.path} lies on the scan, or raise tractography.seeds_per_voxel."
        )
    job.describe(Labels=codes, Connecting=between.sum() // 2, Streamlines=len(ends))


run_job(main)
