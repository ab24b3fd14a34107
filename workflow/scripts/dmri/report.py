from brainloom.areas.dmri.report_learned import network_section
from brainloom.areas.dmri.report_reference import Shown, reference_section
from brainloom.io.models import load_model
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    analysis = job.wildcards["analysis"]
    scans = [
        Shown(one["participant"], one["name"], one["mask"], one["maps"], one["truth"])
        for one in job.params["scans"]
    ]
    if analysis == "dmri_reference":
        section = reference_section(scans)
    else:
        paths = job.params["models"]
        models = {task: load_model(path, f"dmri-{task}").settings for task, path in paths.items()}
        section = network_section(analysis, scans, models)
    section.save(job.output("section"))


run_job(main)
