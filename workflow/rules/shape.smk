rule shape:
    input:
        results("shape", lambda: [SHAPE_QUALITY, *SHAPE_COMPONENTS.values(), SHAPE_MODES]),
    localrule: True


rule shape_template:
    """The Procrustes mean of the cohort, or a copy of the fixed template."""
    input:
        files=lambda wildcards: files_of(shape_template_records()),
        template=given(settings.shape.template),
    output:
        templates=SHAPE_TEMPLATES,
    log:
        log_path("shape_template", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(800, inputs=1),
        runtime=time_for(10, per_gb=20),
    params:
        records=lambda wildcards: described(shape_template_records()),
        sides=fixed(shape_layout.sides),
        template=stamps(settings.shape.template),
        code=fingerprint("shape/template.py"),
    script:
        "../scripts/shape/template.py"


rule register_shape:
    """The momenta that shoot the template onto one hemisphere of one scan."""
    input:
        files=lambda wildcards: files_of(shape_scan(wildcards)),
        templates=SHAPE_TEMPLATES,
    output:
        momenta=SHAPE_MOMENTA,
        deformed=subject_path("anat", "desc-deformed_template.surf.gii"),
        maps=subject_path("anat", "desc-registration_quality.func.gii"),
    log:
        log_path("register_shape"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        # A hard case keeps two geodesics of 32 steps.
        mem_mb=memory_for(600, inputs=600 // max(len(shape_layout.sides), 1)),
        runtime=time_for(10, per_gb=10_000),
    params:
        records=lambda wildcards: described(shape_scan(wildcards)),
        sides=fixed(shape_layout.sides),
        settings=settings.shape.pick(*SHAPE_REGISTRATION),
        code=fingerprint("shape/register.py"),
    script:
        "../scripts/shape/register.py"


rule shape_gram:
    """The scans' inner products in the kernel's metric, and one row of quality per surface."""
    input:
        templates=SHAPE_TEMPLATES,
        momenta=shape_momenta,
    output:
        gram=SHAPE_GRAM,
        quality=SHAPE_QUALITY,
    log:
        log_path("shape_gram", "group"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory_for(1200 + len(shape_layout.scans) ** 2 // 10_000),
        runtime=time_for(10, per_gb=30),
    params:
        settings=settings.shape.pick("widths"),
        code=fingerprint("shape/gram.py"),
    script:
        "../scripts/shape/gram.py"


rule shape_components:
    """Principal components of the momenta, and the first ones as surfaces."""
    input:
        gram=SHAPE_GRAM,
        templates=SHAPE_TEMPLATES,
        momenta=shape_momenta,
        participants=shape_participants(),
    output:
        **SHAPE_COMPONENTS,
        modes=directory(SHAPE_MODES),
    log:
        log_path("shape_components", "group"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory_for(1200 + len(shape_layout.scans) ** 2 // 5_000),
        runtime=time_for(10 + 15 * settings.shape.modes, per_gb=5),
    params:
        settings=fixed(settings.shape.pick("widths", "confounds", "components", "modes")),
        participants=stamps(shape_participants()),
        code=fingerprint("shape/components.py"),
    script:
        "../scripts/shape/components.py"


rule report_shape:
    """The report's section on shape."""
    input:
        **SHAPE_COMPONENTS,
        quality=SHAPE_QUALITY,
        templates=SHAPE_TEMPLATES,
        modes=SHAPE_MODES,
        truth=simulated_files("families")["truth"] if "families" in plan.simulated else [],
    output:
        section=section_path("shape"),
    log:
        log_path("report_shape", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(800, inputs=200),
        runtime=time_for(10),
    params:
        settings=fixed(settings.shape.pick("template", "widths", "penalty", "confounds", "modes")),
        code=fingerprint("shape/report_shape.py"),
    script:
        "../scripts/shape/report_shape.py"


if "families" in plan.simulated:

    rule simulate_families:
        """Twins' surfaces and time series, with the planted genetic mode beside them."""
        output:
            **simulated_files("families"),
        log:
            log_path("simulate_families", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory_for(800),
            runtime=time_for(10 + len(shape_layout.scans) // 100),
        params:
            records=fixed(described(plan.simulated["families"].records)),
            settings=settings.simulation.families.pick(),
            seed=settings.seed,
            code=fingerprint("shape/simulate.py"),
        script:
            "../scripts/shape/simulate.py"
