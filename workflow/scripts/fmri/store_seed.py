from brainloom.areas.fmri.seeds.measures import collect_maps
from brainloom.io.measures import save_measure
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    seed = job.params["seeds"][job.wildcards["measure"]]
    meshes = list(map(str, job.inputs("meshes")))
    stored = collect_maps(seed, job.inputs("maps"), meshes, job.output("values"))
    job.describe("values", **save_measure(stored, job.output("values"), job.output("space")))


run_job(main)
