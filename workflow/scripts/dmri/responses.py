from brainloom.errors import blame
from brainloom.io.gradients import write_numbers
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.dmri import open_prepared, read_responses


def main(job: Job) -> None:
    series, mask = open_prepared(job.params["scan"], job.settings)
    table, own = series.gradients, job.params["own"]
    with blame(series.path):
        table.require("deconvolution")
        if own:
            responses = read_responses([own["wm"], own["gm"], own["csf"]], table)
        else:
            from brainloom.dmri.preprocessing import interior
            from brainloom.dmri.response_estimation import estimate_responses

            responses = estimate_responses(series.load(interior(mask)).signals, table)
    shells = "Shells: " + ",".join(f"{b:.0f}" for b in (0, *table.shells))
    for name in ("wm", "gm", "csf"):
        rows = getattr(responses, name)
        write_numbers(job.output(name), rows.reshape(len(rows), -1), shells)
    job.describe(Estimated=not own)


run_job(main)
