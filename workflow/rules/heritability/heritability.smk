from brainloom.areas.heritability.wiring import HeritabilityWiring

heritable = wiring(HeritabilityWiring)


rule heritability:
    input:
        results("heritability", lambda: [*heritable.tables.values(), heritable.modes]),
    localrule: True


rule connectivity_coordinates:
    """Each participant's covariance in log-Euclidean coordinates, and their mean."""
    input:
        series=heritable.series,
    output:
        coordinates=heritable.coordinates,
        mean=heritable.mean,
    log:
        log_path("connectivity_coordinates", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(1000),
        runtime=time_for(10, per_gb=10),
    params:
        settings=settings.heritability.pick("shrinkage"),
        code=fingerprint("heritability/coordinates.py"),
    script:
        "../../scripts/heritability/coordinates.py"


rule fit_heritability:
    """Variance components with their bootstrap, and the modes as surfaces and matrices."""
    input:
        unpack(heritable.inputs),
    output:
        **heritable.tables,
        **heritable.covariances,
        pictures=directory(heritable.modes),
    log:
        log_path("fit_heritability", "group"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=heritable.memory,
        runtime=time_for(30 + settings.heritability.bootstrap // 10, per_gb=30),
    params:
        records=lambda wildcards: described(heritable.own_records()),
        settings=heritable.model_settings,
        widths=heritable.widths,
        tables=stamps(*heritable.user_files()),
        table_rules=plan.table_rules,
        seed=settings.seed,
        code=fingerprint("heritability/fit.py"),
    script:
        "../../scripts/heritability/fit.py"


rule report_heritability:
    """The report's section on heritability."""
    input:
        **heritable.tables,
        **heritable.covariances,
        pictures=heritable.modes,
        templates=heritable.templates,
        truth=given(settings.heritability.truth),
    output:
        section=section_path("heritability"),
    log:
        log_path("report_heritability", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(1200),
        runtime=time_for(10),
    params:
        truth=stamps(settings.heritability.truth),
        code=fingerprint("heritability/report.py"),
    script:
        "../../scripts/heritability/report.py"
