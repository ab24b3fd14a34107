from brainloom import __version__
from brainloom.io.sheet import companion_columns
from brainloom.pipeline.registry import kinds


rule describe_dataset:
    """The BIDS description of the results, and the settings that made them."""
    input:
        due=due("describe_dataset"),
    output:
        description=out_path("dataset_description.json"),
        config=out_path("effective_config.yaml"),
    log:
        log_path("describe_dataset", "group"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(200),
        runtime=time_for(5),
    params:
        settings=fixed(settings.pick()),
        version=__version__,
        literal=True,
        code=fingerprint("core/describe_dataset.py"),
    script:
        "../scripts/core/describe_dataset.py"


rule report:
    """The status of every input, and the sections of the analyses joined into one page."""
    input:
        sections=[section_path(name) for name in plan.report_sections()],
        results=lambda wildcards: this_run.all_results(),
        due=due("report"),
    output:
        page=report(out_path("report.html"), category="Report"),
        status=report(out_path("status.tsv"), category="Report"),
        outdated=out_path("outdated.tsv"),
        figures=directory(out_path("report_figures")),
        summary=out_path("logs", "report", "sections.txt"),
        marker=out_path("logs", "report", "complete.txt"),
    log:
        log_path("report", "group"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(400 + len(plan.inputs) // 10),
        runtime=time_for(10),
    params:
        overview=lambda wildcards: this_run.overview,
        literal=True,
        code=fingerprint("core/report.py", "report/report.html"),
    script:
        "../scripts/core/report.py"


if plan.simulated:

    rule simulate:
        """The sample sheet, participants table and config of the simulated dataset."""
        input:
            files=[list(simulated_files(name).values()) for name in plan.simulated],
            participants=[simulated_files(name).get("participants", []) for name in plan.simulated],
            due=due("simulate"),
        output:
            sheet=simulated_path("samples.tsv"),
            participants=simulated_path("participants.tsv"),
            config=simulated_path("analysis_config.yaml"),
        log:
            log_path("simulate", "group"),
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory_for(200),
            runtime=time_for(5),
        params:
            records=fixed(described(r for one in plan.simulated.values() for r in one.records)),
            needed=fixed({name: one.settings for name, one in plan.simulated.items()}),
            companions=companion_columns(kinds()),
            folder=fixed(plan.simulation_folder),
            code=fingerprint("core/index_simulation.py"),
        script:
            "../scripts/core/index_simulation.py"
