from brainloom.areas.fmri.seeds.wiring import SeedWiring

seeding = wiring(SeedWiring)


rule seeds:
    input:
        results("seeds", seeding.results),
    localrule: True


rule correlate_seeds:
    """Each voxel's correlation with each seed, for one participant, visit and task."""
    input:
        files=lambda wildcards: files_of(seeding.records(wildcards)),
        masks=given(*seeding.masks),
        due=due("correlate_seeds"),
    output:
        **seeding.maps,
    log:
        log_path("correlate_seeds", "sub-{subject}{entities}_{form}"),
    wildcard_constraints:
        form=r"nii\.gz|func\.gii|dscalar\.nii",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1000, inputs=4),
        runtime=time_for(15, per_gb=20),
    params:
        records=lambda wildcards: described(seeding.records(wildcards)),
        settings=fixed(seeding.settings),
        seeds=fixed(seeding.names),
        masks=stamps(*seeding.masks),
        code=fingerprint("fmri/seed_maps.py"),
    script:
        "../../scripts/fmri/seed_maps.py"


rule store_seed:
    """The cohort's maps of one seed, as a measure."""
    input:
        maps=seeding.cohort_maps,
        meshes=given(settings.features.surfaces),
        due=due("store_seed"),
    output:
        **MEASURE,
    log:
        log_path("store_seed", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "seeds"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(900),
        runtime=time_for(10, per_gb=20),
    params:
        seeds=fixed(seeding.names),
        code=fingerprint("fmri/store_seed.py"),
    script:
        "../../scripts/fmri/store_seed.py"


rule report_seeds:
    """The report's section on seed maps."""
    input:
        values=lambda wildcards: seeding.stored(),
        maps=lambda wildcards: seeding.results(),
        due=due("report_seeds"),
    output:
        section=section_path("seeds"),
    log:
        log_path("report_seeds", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1200),
        runtime=time_for(10),
    params:
        code=fingerprint("fmri/report_seeds.py"),
    script:
        "../../scripts/fmri/report_seeds.py"
