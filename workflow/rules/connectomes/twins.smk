from brainloom.areas.connectomes.wiring import ConnectomeWiring

connectomes = wiring(ConnectomeWiring)


rule twins:
    input:
        results("twins", connectomes.flat(connectomes.twins_files)),
    localrule: True


rule twin_heritability:
    """Twin correlations and Falconer's index of each edge, with their permutation tests."""
    input:
        recordings=connectomes.twin_inputs,
        table=given(plan.participants),
        checked=connectomes.checked(),
        due=due("twin_heritability"),
    output:
        **connectomes.twin_files,
    log:
        log_path("twin_heritability", "group{entities}"),
    wildcard_constraints:
        entities=SCOPE,
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=connectomes.cohort_memory(settings.twins.permutations),
        runtime=time_for(10 + settings.twins.permutations // 125, per_gb=20),
    params:
        settings=fixed(connectomes.options(settings.twins, *connectomes.twin_options)),
        table=stamps(plan.participants),
        table_rules=plan.table_rules,
        seed=settings.seed,
        code=fingerprint("connectomes/twin_heritability.py"),
    script:
        "../../scripts/connectomes/twin_heritability.py"


rule report_twins:
    """The report's section on twins."""
    input:
        unpack(lambda wildcards: connectomes.twins_files()),
        values=lambda wildcards: connectomes.twin_spaces(),
        places=given(*PLACES.values()),
        truth=planted("twins", "heritability"),
        due=due("report_twins"),
    output:
        section=section_path("twins"),
    log:
        log_path("report_twins", "group"),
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
        code=fingerprint("connectomes/report_twins.py"),
    script:
        "../../scripts/connectomes/report_twins.py"


if "twins" in plan.simulated:

    rule simulate_twins:
        """Time series of twins in two groups, with the planted truth beside them."""
        input:
            due=due("simulate_twins"),
        output:
            **simulated_files("twins"),
        log:
            log_path("simulate_twins", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **CPU,
            mem_mb=memory_for(500),
            runtime=time_for(10 + len(plan.simulated["twins"].records) // 200),
        params:
            records=fixed(described(plan.simulated["twins"].records)),
            settings=settings.simulation.twins.pick(),
            seed=settings.seed,
            code=fingerprint("connectomes/simulate_twins.py"),
        script:
            "../../scripts/connectomes/simulate_twins.py"
