import numpy as np

from brainloom.fmri.cleaning import dvars
from brainloom.fmri.undirected import mean_skewness
from brainloom.io.series import read_stored_series, write_series
from brainloom.io.tables import write_grid
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.fmri import Regional, clean_run, load_series


def main(job: Job) -> None:
    records = job.records()
    record = next((one for one in records if "confounds" in one.companions), records[0])
    if parcels := job.optional_input("parcels"):
        values, names, sidecar = read_stored_series(parcels)
        run = Regional(values, names, sidecar["RepetitionTime"])
        job.describe(**{key: sidecar[key] for key in ("Atlas", "MinimumCoverage", "MeanCoverage")})
    else:
        run = load_series(record, job.settings)
    result = clean_run(record, run, job.settings)
    for one in records if result.excluded else ():
        job.exclude(one, str(result.excluded))

    after = dvars(result.values)
    moved = np.full(len(after), np.nan) if result.displacement is None else result.displacement
    write_series(job.output("series"), result.values, run.names)
    write_grid(
        job.output("frames"),
        np.column_stack([moved, result.dvars_before, after, result.censored]),
        ["framewise_displacement", "dvars_before", "dvars_after", "censored"],
    )
    moved, after = moved[1:][np.isfinite(moved[1:])], after[np.isfinite(after)]
    missing = np.isnan(result.values).all(axis=0) & (not result.excluded)
    quality = {
        "frames": len(result.values),
        "frames_kept": np.sum(~result.censored),
        "mean_fd": moved.mean() if moved.size else None,
        "max_fd": moved.max() if moved.size else None,
        "mean_dvars": after.mean() if after.size else None,
        "max_dvars": after.max() if after.size else None,
        "skewness": None if result.excluded else mean_skewness(result.values),
        "regions": len(run.names),
        "regions_missing": missing.sum(),
    }
    job.describe(Input=record.path, RepetitionTime=run.tr, Excluded=result.excluded, **result.steps)
    job.describe("series", Regions=run.names, Quality=quality)
    job.describe("series", MissingRegions=np.array(run.names)[missing])


run_job(main)
