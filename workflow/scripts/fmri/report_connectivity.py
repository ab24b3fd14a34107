from brainloom.io.discovery.tree import parse_name
from brainloom.io.files import read_json, sidecar_of
from brainloom.io.tables import read_matrix
from brainloom.pipeline.job import Job, run_job
from brainloom.report.connectivity import GroupMeans, connectivity_section

STATS = ("pcorr", "duration", "correlation", "partial", "skew")


def main(job: Job) -> None:
    groups = []
    for paths in zip(*map(job.inputs, STATS)):
        matrices, names = zip(*map(read_matrix, paths))
        task = parse_name(str(paths[0])).entities.get("task")
        people = len(read_json(sidecar_of(paths[0]))["Participants"])
        groups.append(
            GroupMeans(f"task-{task}" if task else "", names[0], people, dict(zip(STATS, matrices)))
        )
    truth = job.optional_input("truth")
    known = (read_matrix(truth), parse_name(str(truth)).entities.get("task")) if truth else ()
    section = connectivity_section(groups, job.settings, *known)
    section.save(job.output("section"))


run_job(main)
