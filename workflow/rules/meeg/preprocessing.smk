from brainloom.areas.meeg.wiring import MeegWiring

meeg = wiring(MeegWiring)


rule preprocess_meeg:
    """Channels, artefacts, filters, reference and epochs of one run."""
    input:
        files=lambda wildcards: files_of([meeg.layout.runs[key(wildcards)]]),
        own=given(*meeg.own_files),
        due=due("preprocess_meeg"),
    output:
        **meeg.outputs(),
    log:
        log_path("preprocess_meeg"),
    group:
        SHORT_JOBS
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(700, inputs=20 if settings.meeg.ica else 16),
        runtime=time_for(10, per_gb=20),
    params:
        records=lambda wildcards: described([meeg.layout.runs[key(wildcards)]]),
        settings=meeg.run_settings,
        own=stamps(*meeg.own_files),
        own_class=meeg.own_class,
        seed=settings.seed,
        code=fingerprint("meeg/preprocess.py"),
    script:
        "../../scripts/meeg/preprocess.py"


rule report_meeg_quality:
    """One row per run, and the report's section on preprocessing. Each class must have events."""
    input:
        channels=lambda wildcards: each(meeg.channels, meeg.layout.runs),
        due=due("report_meeg_quality"),
    output:
        table=meeg.quality,
        section=section_path("meeg_quality"),
    log:
        log_path("report_meeg_quality", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600 + len(meeg.layout.runs) // 10),
        runtime=time_for(10),
    params:
        groups=meeg.groups,
        code=fingerprint("meeg/report_quality.py"),
    script:
        "../../scripts/meeg/report_quality.py"


if "eeg" in plan.simulated:

    rule simulate_eeg:
        """A cohort of EEG runs from known sources, with the truth beside it."""
        input:
            due=due("simulate_eeg"),
        output:
            **simulated_files("eeg"),
        log:
            log_path("simulate_eeg", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **CPU,
            mem_mb=memory_for(600 + settings.simulation.eeg.trials),
            runtime=time_for(10),
        params:
            records=fixed(described(plan.simulated["eeg"].records)),
            settings=settings.simulation.eeg.pick(),
            seed=settings.seed,
            code=fingerprint("meeg/simulate.py"),
        script:
            "../../scripts/meeg/simulate.py"
