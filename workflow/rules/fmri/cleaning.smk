from brainloom.areas.fmri.wiring import FmriWiring

fmri = wiring(FmriWiring)


rule parcellate:
    """The mean and the coverage of each atlas region in one run."""
    input:
        files=lambda wildcards: files_of(fmri.image_records(wildcards)),
        atlas=given(settings.fmri.atlas, settings.fmri.atlas_labels),
        due=due("parcellate"),
    output:
        series=fmri.parcel_series,
        coverage=subject_path("func", "desc-parcels_coverage.tsv"),
    log:
        log_path("parcellate"),
    group:
        SHORT_JOBS
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(900, inputs=3),
        runtime=time_for(10, per_gb=5),
    params:
        records=lambda wildcards: described(fmri.image_records(wildcards)),
        settings=fixed(fmri.parcel_settings),
        atlas=stamps(settings.fmri.atlas, settings.fmri.atlas_labels),
        code=fingerprint("fmri/parcellate.py"),
    script:
        "../../scripts/fmri/parcellate.py"


rule clean_series:
    """Dummy scans, censoring, detrending, filtering and confound regression of one run."""
    input:
        files=fmri.cleaning_files,
        parcels=lambda wildcards: each(
            fmri.parcel_series, [key(wildcards)] * fmri.is_image(wildcards)
        ),
        due=due("clean_series"),
    output:
        series=fmri.clean_series,
        frames=fmri.frame_quality,
    log:
        log_path("clean_series"),
    group:
        SHORT_JOBS
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(500),
        runtime=time_for(5),
    params:
        records=lambda wildcards: described(fmri.run_records(wildcards)),
        settings=fmri.cleaning_settings,
        labels=stamps(settings.fmri.atlas_labels),
        code=fingerprint("fmri/clean_series.py"),
    script:
        "../../scripts/fmri/clean_series.py"


rule fmri_quality:
    """One row per run. It also makes sure that the runs of a task have the same regions."""
    input:
        series=lambda wildcards: each(fmri.clean_series, fmri.layout.runs),
        due=due("fmri_quality"),
    output:
        table=fmri.quality,
    log:
        log_path("fmri_quality", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(300 + len(fmri.layout.runs) // 10),
        runtime=time_for(10),
    params:
        code=fingerprint("fmri/quality.py"),
    script:
        "../../scripts/fmri/quality.py"


rule report_fmri_quality:
    """The report's section on preprocessing."""
    input:
        table=fmri.quality,
        series=lambda wildcards: each(fmri.clean_series, fmri.layout.runs),
        frames=lambda wildcards: each(fmri.frame_quality, fmri.layout.runs),
        due=due("report_fmri_quality"),
    output:
        section=section_path("fmri_quality"),
    log:
        log_path("report_fmri_quality", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600 + len(fmri.layout.runs) // 10),
        runtime=time_for(10),
    params:
        code=fingerprint("fmri/report_quality.py"),
    script:
        "../../scripts/fmri/report_quality.py"


if "bold" in plan.simulated:

    rule simulate_bold:
        """A cohort of BOLD runs from a known network, with the truth beside it."""
        input:
            network=given(settings.simulation.bold.network),
            due=due("simulate_bold"),
        output:
            **simulated_files("bold"),
        log:
            log_path("simulate_bold", "group"),
        conda:
            ENVIRONMENT
        threads: 2
        resources:
            **CPU,
            mem_mb=memory_for(800),
            runtime=time_for(10 + settings.simulation.bold.subjects // 10),
        params:
            records=fixed(described(plan.simulated["bold"].records)),
            settings=fixed(settings.simulation.bold.pick()),
            seed=settings.seed,
            code=fingerprint("fmri/simulate.py"),
        script:
            "../../scripts/fmri/simulate.py"
