rule heritability:
    input:
        results("heritability", lambda: [*HERITABILITY_TABLES.values(), HERITABILITY_MODES]),
    localrule: True


rule connectivity_coordinates:
    """Each participant's covariance in log-Euclidean coordinates, and their mean."""
    input:
        series=heritability_series,
    output:
        coordinates=HERITABILITY_COORDINATES,
        mean=HERITABILITY_MEAN,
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
        code=fingerprint("shape/coordinates.py"),
    script:
        "../scripts/shape/coordinates.py"


rule fit_heritability:
    """Variance components with their bootstrap, and the modes as surfaces and matrices."""
    input:
        unpack(heritability_inputs),
    output:
        **HERITABILITY_TABLES,
        **HERITABILITY_COVARIANCES,
        pictures=directory(HERITABILITY_MODES),
    log:
        log_path("fit_heritability", "group"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=heritability_memory,
        runtime=time_for(30 + settings.heritability.bootstrap // 10, per_gb=30),
    params:
        records=lambda wildcards: described(heritability_own_records()),
        settings=lambda wildcards: shape_area.model_settings(plan),
        widths=settings.shape.widths if "shape" in heritability_blocks else None,
        tables=stamps(*heritability_user_files()),
        seed=settings.seed,
        code=fingerprint("shape/heritability.py"),
    script:
        "../scripts/shape/heritability.py"


rule report_heritability:
    """The report's section on heritability."""
    input:
        **HERITABILITY_TABLES,
        **HERITABILITY_COVARIANCES,
        pictures=HERITABILITY_MODES,
        templates=SHAPE_TEMPLATES if "shape" in heritability_blocks else [],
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
        code=fingerprint("shape/report_heritability.py"),
    script:
        "../scripts/shape/report_heritability.py"
