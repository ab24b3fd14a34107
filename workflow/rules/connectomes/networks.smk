from brainloom.areas.connectomes.wiring import ConnectomeWiring

connectomes = wiring(ConnectomeWiring)


rule networks:
    input:
        results("networks", connectomes.flat(connectomes.networks_files)),
    localrule: True


rule find_networks:
    """Communities over a range of densities, their flows, and split-half reproducibility."""
    input:
        strength=connectomes.values(settings.networks.matrix),
        duration=connectomes.values("duration"),
        lead=connectomes.values("lead"),
        known=given(settings.networks.known),
        due=due("find_networks"),
    output:
        **connectomes.network_files,
    log:
        log_path("find_networks", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=connectomes.cohort_memory(),
        runtime=time_for(20 + settings.networks.splits // 2, per_gb=10),
    params:
        settings=settings.networks.pick(
            *connectomes.network_options, "densities", "flow_percent", "splits"
        ),
        known=stamps(settings.networks.known),
        seed=settings.seed,
        code=fingerprint("connectomes/find_networks.py"),
    script:
        "../../scripts/connectomes/find_networks.py"


rule compare_networks:
    """Permutation tests of the strength and duration within and between networks."""
    input:
        strength=connectomes.values(settings.networks.matrix),
        duration=connectomes.values("duration"),
        communities=connectomes.network_files["communities"],
        table=connectomes.contrast_table,
        due=due("compare_networks"),
    output:
        **connectomes.network_test_files,
    log:
        log_path("compare_networks", "group{entities}_contrast-{contrast}"),
    wildcard_constraints:
        contrast=connectomes.contrast_name,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=connectomes.cohort_memory(settings.networks.permutations),
        runtime=time_for(10, per_gb=10),
    params:
        settings=connectomes.contrast_settings(
            settings.networks, *connectomes.network_options, "permutations"
        ),
        table=lambda wildcards: stamps(connectomes.contrast_table(wildcards)),
        table_rules=plan.study_rules,
        quality=connectomes.quality("networks"),
        seed=settings.seed,
        code=fingerprint("connectomes/compare_networks.py"),
    script:
        "../../scripts/connectomes/compare_networks.py"


rule surrogate_edges:
    """One recording's prediction correlations against those of phase-randomised series."""
    input:
        series=connectomes.recording_series,
        due=due("surrogate_edges"),
    output:
        edges=connectomes.surrogate_edges,
    log:
        log_path("surrogate_edges"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=memory_for(900, inputs=60),
        runtime=time_for(10, per_gb=3 * settings.networks.surrogates),
    params:
        settings=connectomes.surrogate_settings,
        seed=settings.seed,
        code=fingerprint("connectomes/surrogate_edges.py"),
    script:
        "../../scripts/connectomes/surrogate_edges.py"


rule report_networks:
    """The report's section on networks."""
    input:
        unpack(lambda wildcards: connectomes.networks_files()),
        truth=planted("twins", "modules"),
        places=given(*PLACES.values()),
        due=due("report_networks"),
    output:
        section=section_path("networks"),
    log:
        log_path("report_networks", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(700, inputs=3),
        runtime=time_for(10),
    params:
        settings=fixed(PLACES),
        places=stamps(*PLACES.values()),
        code=fingerprint("connectomes/report_networks.py"),
    script:
        "../../scripts/connectomes/report_networks.py"
