from brainloom.areas.dmri.anatomy import tissues_in_scan
from brainloom.areas.dmri.images import open_volumes, read_map, read_mask, write_map
from brainloom.dmri.tasks import PARAMETERS
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    grid = open_volumes(job.input("mask")).grid
    mask = read_mask(job.input("mask"), grid)
    baseline = read_map(job.input("baseline"), grid, mask)
    tissues = tissues_in_scan(job.params["segmentation"], grid, mask, baseline)
    write_map(job.output("tissues"), tissues, grid, mask)
    job.describe(Description=PARAMETERS["tissue"][1])


run_job(main)
