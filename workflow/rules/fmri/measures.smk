from brainloom.areas.fmri.wiring import FmriWiring

fmri = wiring(FmriWiring)


rule store_connectivity:
    """One kind of matrix of the whole cohort, as a measure."""
    input:
        matrices=lambda w: each(fmri.matrix_path(w.measure), fmri.layout.tasks[w.entities]),
        quality=fmri.quality,
        atlas=given(settings.fmri.atlas, settings.fmri.atlas_labels),
        due=due("store_connectivity"),
    output:
        **MEASURE,
    log:
        log_path("store_connectivity", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "connectivity"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(900),
        runtime=time_for(10, per_gb=10),
    params:
        settings=fixed(fmri.place_settings),
        code=fingerprint("fmri/store_connectivity.py"),
    script:
        "../../scripts/fmri/store_connectivity.py"
