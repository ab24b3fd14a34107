from brainloom.areas.shape.wiring import ShapeWiring

shapes = wiring(ShapeWiring)


rule shape:
    input:
        results(
            "shape",
            lambda: [
                shapes.quality,
                *shapes.components.values(),
                shapes.modes,
                *shapes.native_meshes(),
            ],
        ),
    localrule: True


rule shape_template:
    """The Procrustes mean of the cohort, or a copy of the fixed template."""
    input:
        files=lambda wildcards: files_of(shapes.template_records()),
        template=given(settings.shape.template),
        mesh=given(settings.shape.mesh),
        due=due("shape_template"),
    output:
        templates=shapes.templates,
    log:
        log_path("shape_template", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800, inputs=1),
        runtime=time_for(10, per_gb=20),
    params:
        records=lambda wildcards: described(shapes.template_records()),
        sides=fixed(shapes.layout.sides),
        template=stamps(settings.shape.template),
        mesh=stamps(settings.shape.mesh),
        settings=settings.shape.pick("vertices"),
        code=fingerprint("shape/template.py"),
    script:
        "../../scripts/shape/template.py"


rule resample_surface:
    """One native hemisphere on the template's mesh, in its own coordinates."""
    input:
        files=lambda wildcards: files_of(shapes.scan(wildcards)),
        templates=shapes.templates,
        mesh=given(settings.shape.mesh),
        due=due("resample_surface"),
    output:
        surface=shapes.resampled,
    log:
        log_path("resample_surface"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800),
        runtime=time_for(10),
    params:
        records=lambda wildcards: described(shapes.scan(wildcards)),
        sides=fixed(shapes.layout.sides),
        mesh=stamps(settings.shape.mesh),
        code=fingerprint("shape/resample.py"),
    script:
        "../../scripts/shape/resample.py"


rule register_shape:
    """The momenta that shoot the template onto one hemisphere of one scan."""
    input:
        files=lambda wildcards: files_of(shapes.scan(wildcards)),
        templates=shapes.templates,
        mesh=given(settings.shape.mesh),
        due=due("register_shape"),
    output:
        momenta=shapes.momenta,
        deformed=shapes.deformed,
        maps=subject_path("anat", "desc-registration_quality.func.gii"),
    log:
        log_path("register_shape"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=shapes.registration_memory,
        runtime=time_for(10, per_gb=10_000),
    params:
        records=lambda wildcards: described(shapes.scan(wildcards)),
        sides=fixed(shapes.layout.sides),
        mesh=stamps(settings.shape.mesh),
        settings=settings.shape.pick(*shapes.registration),
        code=fingerprint("shape/register.py"),
    script:
        "../../scripts/shape/register.py"


rule shape_gram:
    """The scans' inner products in the kernel's metric, and one row of quality per surface."""
    input:
        templates=shapes.templates,
        momenta=shapes.all_momenta,
        due=due("shape_gram"),
    output:
        gram=shapes.gram,
        quality=shapes.quality,
    log:
        log_path("shape_gram", "group"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **CPU,
        mem_mb=memory_for(1200 + len(shapes.layout.scans) ** 2 // 10_000),
        runtime=time_for(10, per_gb=30),
    params:
        settings=settings.shape.pick("widths", "keep_unusual"),
        code=fingerprint("shape/gram.py"),
    script:
        "../../scripts/shape/gram.py"


rule shape_components:
    """Principal components of the momenta, and the first ones as surfaces."""
    input:
        gram=shapes.gram,
        templates=shapes.templates,
        momenta=shapes.all_momenta,
        participants=shapes.participants(),
        due=due("shape_components"),
    output:
        **shapes.components,
        modes=directory(shapes.modes),
    log:
        log_path("shape_components", "group"),
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **CPU,
        mem_mb=memory_for(1200 + len(shapes.layout.scans) ** 2 // 5_000),
        runtime=time_for(10 + 15 * settings.shape.modes, per_gb=5),
    params:
        settings=fixed(settings.shape.pick("widths", "confounds", "components", "modes")),
        participants=stamps(shapes.participants()),
        table_rules=plan.table_rules,
        code=fingerprint("shape/components.py"),
    script:
        "../../scripts/shape/components.py"


rule store_shape:
    """Size, scores, displacement or change of area of the whole cohort, as a measure."""
    input:
        unpack(shapes.measured),
        quality=shapes.quality,
        due=due("store_shape"),
    output:
        **MEASURE,
    log:
        log_path("store_shape", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "shape"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(700),
        runtime=time_for(10, per_gb=10),
    params:
        code=fingerprint("shape/store.py"),
    script:
        "../../scripts/shape/store.py"


rule report_shape:
    """The report's section on shape."""
    input:
        **shapes.components,
        quality=shapes.quality,
        templates=shapes.templates,
        modes=shapes.modes,
        truth=planted("families", "truth"),
        due=due("report_shape"),
    output:
        section=section_path("shape"),
    log:
        log_path("report_shape", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800, inputs=200),
        runtime=time_for(10),
    params:
        settings=fixed(
            settings.shape.pick(
                "template", "widths", "penalty", "confounds", "modes", "keep_unusual"
            )
        ),
        native=shapes.layout.native,
        code=fingerprint("shape/report.py"),
    script:
        "../../scripts/shape/report.py"


if "families" in plan.simulated:

    rule simulate_families:
        """Twins' surfaces and time series, with the planted genetic mode beside them."""
        input:
            due=due("simulate_families"),
        output:
            **simulated_files("families"),
        log:
            log_path("simulate_families", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **CPU,
            mem_mb=memory_for(800),
            runtime=time_for(10 + len(shapes.layout.scans) // 100),
        params:
            records=fixed(described(plan.simulated["families"].records)),
            settings=settings.simulation.families.pick(),
            seed=settings.seed,
            code=fingerprint("shape/simulate.py"),
        script:
            "../../scripts/shape/simulate.py"
