from brainloom.areas.dmri.wiring import DmriWiring

dmri = wiring(DmriWiring)


rule tractography:
    """Streamlines through each scan's fODFs, and their connectome."""
    input:
        results("tractography", lambda: dmri.results("tractography")),
    localrule: True


rule dmri_track:
    """Streamlines through the fODFs of deconvolution or of the network."""
    input:
        fod=dmri.maps("{model}", ["fod"])["fod"],
        fa=dmri.limiting_fa,
        tissues=lambda w: dmri.tissue_map(key(w)),
        mask=dmri.mask,
        due=due("dmri_track"),
    output:
        streamlines=dmri.streamlines,
    log:
        log_path("dmri_track", "sub-{subject}{entities}_model-{model}"),
    wildcard_constraints:
        model="msmt|unet",
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=memory_for(2500, inputs=20),
        runtime=time_for(15 + 5 * dmri.tracking.seeds_per_voxel, per_gb=300),
    params:
        settings=dmri.tracking_settings,
        seed=settings.seed,
        code=fingerprint("dmri/track.py"),
    script:
        "../../scripts/dmri/track.py"


rule dmri_connectome:
    """The streamlines between each two regions: their number, mean FA and mean length."""
    input:
        streamlines=dmri.streamlines,
        mask=dmri.mask,
        regions=dmri.regions,
        fa=dmri.maps("tensor", ["fa"])["fa"],
        names=given(settings.dmri.label_names),
        due=due("dmri_connectome"),
    output:
        **{f"stat_{name}": path for name, path in dmri.matrices.items()},
    log:
        log_path("dmri_connectome", "sub-{subject}{entities}_model-{model}"),
    wildcard_constraints:
        model="msmt|unet",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1500),
        runtime=time_for(10, per_gb=10),
    params:
        labels=lambda w: dmri.labels(key(w)),
        stamps=lambda w: stamps(settings.dmri.label_names),
        settings=fixed(dmri.tracking.pick("radius") | settings.dmri.pick("label_names")),
        code=fingerprint("dmri/connectome.py"),
    script:
        "../../scripts/dmri/connectome.py"


rule report_tractography:
    """The report's section on streamlines and connectomes."""
    input:
        results=lambda wildcards: list(dmri.results("tractography")),
        due=due("report_tractography"),
    output:
        section=section_path("tractography"),
    log:
        log_path("report_tractography", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1000),
        runtime=time_for(15),
    params:
        scans=lambda wildcards: {model: dmri.tracked(model) for model in dmri.layout.tracked},
        settings=fixed(dmri.tracking.pick()),
        code=fingerprint("dmri/report_tractography.py"),
    script:
        "../../scripts/dmri/report_tractography.py"
