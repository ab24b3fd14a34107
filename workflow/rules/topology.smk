rule topology:
    input:
        results("topology", graph_results(topology_files)),
    localrule: True


rule betti_curves:
    """The Betti curves of each participant and of the mean network, and its single linkage."""
    input:
        matrices=task_matrices(settings.topology.matrix),
        checked=FMRI_QUALITY,
    output:
        **BETTI_FILES,
    log:
        log_path("betti_curves", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory(),
        runtime=time_for(10, per_gb=10),
    params:
        settings=settings.topology.pick("matrix"),
        code=fingerprint("graphs/betti_curves.py"),
    script:
        "../scripts/graphs/betti_curves.py"


rule compare_topology:
    """Permutation tests of the distances between two groups' mean networks."""
    input:
        matrices=task_matrices(settings.topology.matrix),
        table=contrast_table,
        checked=FMRI_QUALITY,
    output:
        **TOPOLOGY_TEST_FILES,
    log:
        log_path("compare_topology", "group{entities}_contrast-{contrast}"),
    wildcard_constraints:
        contrast=CONTRAST_NAME,
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=cohort_memory(settings.topology.permutations),
        runtime=time_for(10 + settings.topology.permutations // 250, per_gb=20),
    params:
        settings=contrast_settings(settings.topology, "matrix", "distances", "permutations"),
        table=lambda wildcards: stamps(contrast_table(wildcards)),
        seed=settings.seed,
        code=fingerprint("graphs/compare_topology.py"),
    script:
        "../scripts/graphs/compare_topology.py"


rule compare_edges:
    """A permutation test and an effect size for each edge of one matrix."""
    input:
        matrices=lambda wildcards: task_matrices(wildcards.stat)(wildcards),
        table=contrast_table,
        checked=FMRI_QUALITY,
    output:
        **EDGE_TEST_FILES,
    log:
        log_path("compare_edges", "group{entities}_contrast-{contrast}_stat-{stat}"),
    wildcard_constraints:
        contrast=CONTRAST_NAME,
        stat="|".join(STATS),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=cohort_memory(settings.topology.permutations),
        runtime=time_for(10 + settings.topology.permutations // 250, per_gb=20),
    params:
        settings=contrast_settings(settings.topology, "permutations"),
        table=lambda wildcards: stamps(contrast_table(wildcards)),
        seed=settings.seed,
        code=fingerprint("graphs/compare_edges.py"),
    script:
        "../scripts/graphs/compare_edges.py"


rule report_topology:
    """The report's section on topology."""
    input:
        unpack(lambda wildcards: topology_files()),
        truth=planted_in_twins("difference"),
    output:
        section=section_path("topology"),
    log:
        log_path("report_topology", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(700, inputs=3),
        runtime=time_for(10),
    params:
        code=fingerprint("graphs/report_topology.py"),
    script:
        "../scripts/graphs/report_topology.py"
