from brainloom.areas.statistics.wiring import StatisticsWiring

models = wiring(StatisticsWiring)


rule statistics:
    input:
        results("statistics", models.results),
    localrule: True


rule test_measure:
    """One contrast on every feature of one measure."""
    input:
        values=models.values,
        table=models.table,
        due=due("test_measure"),
    output:
        **models.files,
    log:
        log_path("test_measure", "group{entities}_contrast-{contrast}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        contrast=r"[^/_]+",
        measure=models.plain,
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=models.memory,
        runtime=time_for(10, per_gb=settings.statistics.permutations / 20),
    params:
        settings=models.test_settings,
        table=stamps(plan.participants),
        table_rules=plan.study_rules,
        quality=models.quality,
        profiles=models.profiles,
        seed=settings.seed,
        code=fingerprint("statistics/test.py"),
    script:
        "../../scripts/statistics/test.py"


use rule test_measure as test_measure_and_clusters with:
    input:
        values=models.values,
        table=models.table,
        due=due("test_measure_and_clusters"),
    output:
        **models.files,
        clusters=models.clusters,
    log:
        log_path(
            "test_measure_and_clusters", "group{entities}_contrast-{contrast}_measure-{measure}"
        ),
    wildcard_constraints:
        entities=SCOPE,
        contrast=r"[^/_]+",
        measure=models.clustered,


rule gather_findings:
    """Each contrast, corrected over all that it tested, without and with the quality figures."""
    input:
        nulls=models.nulls,
        due=due("gather_findings"),
    output:
        findings=models.findings,
    log:
        log_path("gather_findings", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(400, inputs=4),
        runtime=time_for(5),
    params:
        code=fingerprint("statistics/findings.py"),
    script:
        "../../scripts/statistics/findings.py"


rule map_statistics:
    """The columns of a map's tests, in the format of its input."""
    input:
        table=models.files["tests"],
        values=models.values,
        due=due("map_statistics"),
    output:
        **models.maps,
    log:
        log_path(
            "map_statistics", "group{entities}_contrast-{contrast}_measure-{measure}{side}_{form}"
        ),
    wildcard_constraints:
        **MAP_FILES,
        entities=SCOPE,
        contrast=r"[^/_]+",
        measure=r"[^/_]+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(700),
        runtime=time_for(5),
    params:
        code=fingerprint("core/write_maps.py"),
    script:
        "../../scripts/core/write_maps.py"


rule report_statistics:
    """The report's section on statistics."""
    input:
        unpack(models.report_files),
        places=given(*PLACES.values()),
        due=due("report_statistics"),
    output:
        section=section_path("statistics"),
    log:
        log_path("report_statistics", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1500),
        runtime=time_for(15),
    params:
        settings=fixed(PLACES),
        places=stamps(*PLACES.values()),
        code=fingerprint("statistics/report.py"),
    script:
        "../../scripts/statistics/report.py"


if "courses" in plan.simulated:

    rule simulate_courses:
        """Matrices at repeated visits, of which some edges decline faster in patients."""
        input:
            due=due("simulate_courses"),
        output:
            **simulated_files("courses"),
        log:
            log_path("simulate_courses", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **CPU,
            mem_mb=memory_for(400),
            runtime=time_for(10),
        params:
            records=fixed(described(plan.simulated["courses"].records)),
            settings=settings.simulation.courses.pick(),
            seed=settings.seed,
            code=fingerprint("statistics/simulate.py"),
        script:
            "../../scripts/statistics/simulate.py"
