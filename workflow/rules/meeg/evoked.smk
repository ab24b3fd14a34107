from brainloom.areas.meeg.wiring import EvokedWiring

erp = wiring(EvokedWiring)


rule evoked:
    input:
        results("evoked", erp.results),
    localrule: True


rule measure_evoked:
    """Each class's average and band power over time, in one participant, visit and task."""
    input:
        runs=erp.recording(erp.raw),
        epochs=erp.recording(erp.epochs),
        due=due("measure_evoked"),
    output:
        **erp.files,
    log:
        log_path("measure_evoked"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800, inputs=8),
        runtime=time_for(10, per_gb=30),
    params:
        settings=fixed(erp.options),
        conditions=fixed(list(erp.classes.values())),
        code=fingerprint("meeg/measure_evoked.py"),
    script:
        "../../scripts/meeg/measure_evoked.py"


rule store_evoked:
    """One class's response in the whole cohort, as a measure."""
    input:
        responses=erp.measured(erp.files["responses"]),
        due=due("store_evoked"),
    output:
        **MEASURE,
    log:
        log_path("store_evoked", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "evoked"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600, inputs=4),
        runtime=time_for(10, per_gb=5),
    params:
        what=erp.what,
        code=fingerprint("meeg/store_evoked.py"),
    script:
        "../../scripts/meeg/store_evoked.py"


rule report_evoked:
    """The report's section on responses to events."""
    input:
        responses=lambda wildcards: each(erp.files["responses"], erp.layout.recordings),
        due=due("report_evoked"),
    output:
        section=section_path("evoked"),
    log:
        log_path("report_evoked", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800, inputs=4),
        runtime=time_for(10, per_gb=5),
    params:
        settings=fixed(erp.options),
        code=fingerprint("meeg/report_evoked.py"),
    script:
        "../../scripts/meeg/report_evoked.py"
