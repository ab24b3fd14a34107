from brainloom.areas.dmri.wiring import DmriWiring

dmri = wiring(DmriWiring)


rule store_diffusion:
    """One map's mean in each region, or its value at each voxel of the template, as a measure."""
    input:
        files=dmri.measured_files,
        names=given(settings.dmri.label_names),
        due=due("store_diffusion"),
    output:
        **MEASURE,
    log:
        log_path("store_diffusion", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "dmri_reference", "microstructure", "bundles"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1000),
        runtime=time_for(10, per_gb=5),
    params:
        scans=dmri.measured,
        settings=fixed(settings.dmri.pick("label_names")),
        names=stamps(settings.dmri.label_names),
        code=fingerprint("dmri/store.py"),
    script:
        "../../scripts/dmri/store.py"


rule store_connectome:
    """Each scan's connectome, as a measure."""
    input:
        files=dmri.connectome_files,
        names=given(settings.dmri.label_names),
        due=due("store_connectome"),
    output:
        **MEASURE,
    log:
        log_path("store_connectome", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "tractography"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1000),
        runtime=time_for(10, per_gb=5),
    params:
        scans=dmri.connectomes,
        statistic=dmri.connection_statistic,
        settings=fixed(settings.dmri.pick("label_names")),
        names=stamps(settings.dmri.label_names),
        code=fingerprint("dmri/store_connectome.py"),
    script:
        "../../scripts/dmri/store_connectome.py"
