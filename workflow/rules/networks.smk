rule networks:
    input:
        results("networks", graph_results(networks_files)),
    localrule: True


rule find_networks:
    """Communities over a range of densities, their flows, and split-half reproducibility."""
    input:
        strength=task_matrices(settings.networks.matrix),
        duration=task_matrices("duration"),
        known=given(settings.networks.known),
        checked=FMRI_QUALITY,
    output:
        **NETWORK_FILES,
    log:
        log_path("find_networks", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory(),
        runtime=time_for(20 + settings.networks.splits // 2, per_gb=10),
    params:
        settings=settings.networks.pick(*NETWORK_OPTIONS, "densities", "flow_percent", "splits"),
        known=stamps(settings.networks.known),
        seed=settings.seed,
        code=fingerprint("graphs/find_networks.py"),
    script:
        "../scripts/graphs/find_networks.py"


rule compare_networks:
    """Permutation tests of the strength and duration within and between networks."""
    input:
        strength=task_matrices(settings.networks.matrix),
        duration=task_matrices("duration"),
        communities=NETWORK_FILES["communities"],
        table=contrast_table,
    output:
        **NETWORK_TEST_FILES,
    log:
        log_path("compare_networks", "group{entities}_contrast-{contrast}"),
    wildcard_constraints:
        contrast=CONTRAST_NAME,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory(settings.networks.permutations),
        runtime=time_for(10, per_gb=10),
    params:
        settings=contrast_settings(settings.networks, *NETWORK_OPTIONS, "permutations"),
        table=lambda wildcards: stamps(contrast_table(wildcards)),
        seed=settings.seed,
        code=fingerprint("graphs/compare_networks.py"),
    script:
        "../scripts/graphs/compare_networks.py"


rule surrogate_edges:
    """One recording's prediction correlations against those of phase-randomised series."""
    input:
        series=recording_series,
    output:
        edges=SURROGATE_EDGES,
    log:
        log_path("surrogate_edges"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=memory_for(900, inputs=60),
        runtime=time_for(10, per_gb=3 * settings.networks.surrogates),
    params:
        settings=SURROGATE_SETTINGS,
        seed=settings.seed,
        code=fingerprint("graphs/surrogate_edges.py"),
    script:
        "../scripts/graphs/surrogate_edges.py"


rule report_networks:
    """The report's section on networks."""
    input:
        unpack(lambda wildcards: networks_files()),
        truth=planted_in_twins("modules"),
    output:
        section=section_path("networks"),
    log:
        log_path("report_networks", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(700, inputs=3),
        runtime=time_for(10),
    params:
        code=fingerprint("graphs/report_networks.py"),
    script:
        "../scripts/graphs/report_networks.py"
