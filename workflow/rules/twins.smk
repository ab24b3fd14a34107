rule twins:
    input:
        results("twins", graph_results(twins_files)),
    localrule: True


rule twin_heritability:
    """Twin correlations and Falconer's index of each edge, with their permutation tests."""
    input:
        recordings=twin_inputs,
        table=given(plan.participants),
        checked=FMRI_QUALITY,
    output:
        **TWIN_FILES,
    log:
        log_path("twin_heritability", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=cohort_memory(settings.twins.permutations),
        runtime=time_for(10 + settings.twins.permutations // 125, per_gb=20),
    params:
        settings=fixed(settings.twins.pick(*TWIN_OPTIONS)),
        table=stamps(plan.participants),
        seed=settings.seed,
        code=fingerprint("graphs/twin_heritability.py"),
    script:
        "../scripts/graphs/twin_heritability.py"


rule report_twins:
    """The report's section on twins."""
    input:
        unpack(lambda wildcards: twins_files()),
        truth=planted_in_twins("heritability"),
    output:
        section=section_path("twins"),
    log:
        log_path("report_twins", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(700, inputs=3),
        runtime=time_for(10),
    params:
        code=fingerprint("graphs/report_twins.py"),
    script:
        "../scripts/graphs/report_twins.py"


if "twins" in plan.simulated:

    rule simulate_twins:
        """Time series of twins in two groups, with the planted truth beside them."""
        output:
            **simulated_files("twins"),
        log:
            log_path("simulate_twins", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory_for(500),
            runtime=time_for(10 + len(plan.simulated["twins"].records) // 200),
        params:
            records=fixed(described(plan.simulated["twins"].records)),
            settings=settings.simulation.twins.pick(),
            seed=settings.seed,
            code=fingerprint("graphs/simulate_twins.py"),
        script:
            "../scripts/graphs/simulate_twins.py"
