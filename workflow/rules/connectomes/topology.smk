from brainloom.areas.connectomes.wiring import ConnectomeWiring

connectomes = wiring(ConnectomeWiring)


rule topology:
    input:
        results("topology", connectomes.flat(connectomes.topology_files)),
    localrule: True


rule betti_curves:
    """The Betti curves of each participant and of the mean network, and its single linkage."""
    input:
        matrices=connectomes.values(connectomes.matrix("topology")),
        due=due("betti_curves"),
    output:
        **connectomes.betti_files,
    log:
        log_path("betti_curves", "group{entities}"),
    wildcard_constraints:
        entities=SCOPE,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=connectomes.cohort_memory(),
        runtime=time_for(10, per_gb=10),
    params:
        settings=connectomes.options(settings.topology, "matrix"),
        code=fingerprint("connectomes/betti_curves.py"),
    script:
        "../../scripts/connectomes/betti_curves.py"


rule compare_topology:
    """Permutation tests of the distances between two groups' mean networks."""
    input:
        matrices=connectomes.values(connectomes.matrix("topology")),
        table=connectomes.contrast_table,
        due=due("compare_topology"),
    output:
        **connectomes.topology_test_files,
    log:
        log_path("compare_topology", "group{entities}_contrast-{contrast}"),
    wildcard_constraints:
        entities=SCOPE,
        contrast=connectomes.contrast_name,
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=connectomes.cohort_memory(settings.topology.permutations),
        runtime=time_for(10 + settings.topology.permutations // 250, per_gb=20),
    params:
        settings=connectomes.contrast_settings(
            settings.topology, "matrix", "distances", "permutations"
        ),
        table=lambda wildcards: stamps(connectomes.contrast_table(wildcards)),
        table_rules=plan.study_rules,
        quality=connectomes.quality("topology"),
        seed=settings.seed,
        code=fingerprint("connectomes/compare_topology.py"),
    script:
        "../../scripts/connectomes/compare_topology.py"


rule compare_edges:
    """A permutation test and an effect size for each edge of one matrix."""
    input:
        matrices=connectomes.values("{stat}"),
        table=connectomes.contrast_table,
        due=due("compare_edges"),
    output:
        **connectomes.edge_test_files,
    log:
        log_path("compare_edges", "group{entities}_contrast-{contrast}_stat-{stat}"),
    wildcard_constraints:
        entities=SCOPE,
        contrast=connectomes.contrast_name,
        stat=r"[^/_]+",
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=connectomes.cohort_memory(settings.topology.permutations),
        runtime=time_for(10 + settings.topology.permutations // 250, per_gb=20),
    params:
        settings=connectomes.edge_settings,
        table=lambda wildcards: stamps(connectomes.contrast_table(wildcards)),
        table_rules=plan.study_rules,
        quality=connectomes.quality("topology"),
        seed=settings.seed,
        code=fingerprint("connectomes/compare_edges.py"),
    script:
        "../../scripts/connectomes/compare_edges.py"


rule report_topology:
    """The report's section on topology."""
    input:
        unpack(lambda wildcards: connectomes.topology_files()),
        truth=planted("twins", "difference"),
        due=due("report_topology"),
    output:
        section=section_path("topology"),
    log:
        log_path("report_topology", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(700, inputs=3),
        runtime=time_for(10),
    params:
        code=fingerprint("connectomes/report_topology.py"),
    script:
        "../../scripts/connectomes/report_topology.py"
