import yaml

from brainloom import __version__
from brainloom.bundle import FORMAT_VERSION
from brainloom.io.files import write_json, write_text
from brainloom.pipeline.job import Job, run_job


def main(job: Job) -> None:
    description = {
        "Name": "brainloom results",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "brainloom", "Version": __version__}],
        "BrainloomFormatVersion": FORMAT_VERSION,
    }
    write_json(job.output("description"), description)
    write_text(
        job.output("config"),
        yaml.safe_dump(job.params["settings"], sort_keys=False, allow_unicode=True),
    )


run_job(main)
