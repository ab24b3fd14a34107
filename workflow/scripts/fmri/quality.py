from brainloom.errors import raise_all
from brainloom.io.discovery.tree import parse_name
from brainloom.io.files import read_json, sidecar_of
from brainloom.io.tables import write_table
from brainloom.pipeline.job import Job, run_job
from brainloom.steps.fmri import region_faults


def main(job: Job) -> None:
    rows = []
    tasks: dict[str | None, list[tuple[str, list[str]]]] = {}
    for path in job.inputs("series"):
        sidecar, entities = read_json(sidecar_of(path)), parse_name(str(path)).entities
        if not sidecar["Excluded"]:
            tasks.setdefault(entities.get("task"), []).append(
                (sidecar["Input"], sidecar["Regions"])
            )
        rows.append(
            {
                "participant_id": f"sub-{entities['sub']}",
                "name": path.name.removesuffix("_desc-clean_timeseries.tsv"),
                "tr": sidecar["RepetitionTime"],
                "dummy_scans": sidecar["DummyScans"],
                **sidecar["Quality"],
                "mean_coverage": sidecar.get("MeanCoverage"),
                "confounds": len(sidecar["Confounds"]),
                "missing": ", ".join(sidecar["MissingRegions"]),
                "excluded": sidecar["Excluded"],
            }
        )
    raise_all(fault for named in tasks.values() for fault in region_faults(named))
    write_table(job.output("table"), rows)


run_job(main)
