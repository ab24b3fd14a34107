from brainloom.areas.dmri.wiring import DmriWiring

dmri = wiring(DmriWiring)


rule dmri_tissues:
    """The anatomical segmentation on the scan's grid."""
    input:
        mask=dmri.mask,
        baseline=dmri.baseline,
        segmentation=lambda w: present([dmri.segmentation(key(w))]),
        due=due("dmri_tissues"),
    output:
        tissues=dmri.tissues,
    log:
        log_path("dmri_tissues"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1000),
        runtime=time_for(10),
    params:
        segmentation=lambda w: dmri.segmentation(key(w)),
        stamps=lambda w: stamps(dmri.segmentation(key(w))),
        code=fingerprint("dmri/tissues.py"),
    script:
        "../../scripts/dmri/tissues.py"


rule dmri_regions:
    """The chosen labels in the scan's space, warped from the template if they are in that."""
    input:
        mask=dmri.mask,
        labels=lambda w: present([dmri.labels(key(w)), *dmri.transforms(key(w)).values()]),
        names=given(settings.dmri.label_names),
        due=due("dmri_regions"),
    output:
        regions=dmri.regions,
    log:
        log_path("dmri_regions"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(2000),
        runtime=time_for(10),
    params:
        records=lambda w: described(dmri.scans[key(w)]),
        labels=lambda w: dmri.labels(key(w)),
        transforms=lambda w: dmri.transforms(key(w)),
        stamps=lambda w: stamps(dmri.labels(key(w)), settings.dmri.label_names),
        settings=fixed(settings.dmri.pick("label_space", "regions", "label_names")),
        code=fingerprint("dmri/regions.py"),
    script:
        "../../scripts/dmri/regions.py"


rule dmri_places:
    """Where each voxel of the template lies in the scan."""
    input:
        mask=dmri.mask,
        transforms=lambda w: present(dmri.transforms(key(w)).values()),
        due=due("dmri_places"),
    output:
        places=dmri.places,
    log:
        log_path("dmri_places"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(1500),
        runtime=time_for(10),
    params:
        transforms=lambda w: dmri.transforms(key(w)),
        code=fingerprint("dmri/places.py"),
    script:
        "../../scripts/dmri/places.py"
