from brainloom.areas.fmri.wavelet.wiring import WaveletWiring

wavelets = wiring(WaveletWiring)


rule wavelet:
    input:
        results("wavelet", wavelets.results),
    localrule: True


rule wavelet_pairs:
    """The significant pairs between two sets of voxels in one run."""
    input:
        files=lambda wildcards: files_of(wavelets.records(wildcards)),
        masks=given(*wavelets.masks),
        due=due("wavelet_pairs"),
    output:
        **wavelets.files("wavelet"),
        **wavelets.matrices,
    log:
        log_path("wavelet_pairs"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=memory_for(1000, inputs=6),
        runtime=time_for(20, per_gb=20),
    params:
        records=lambda wildcards: described(wavelets.records(wildcards)),
        settings=fixed(wavelets.settings()),
        masks=stamps(*wavelets.masks),
        code=fingerprint("fmri/wavelet_pairs.py"),
    script:
        "../../scripts/fmri/wavelet_pairs.py"


rule wavelet_change:
    """The pairs whose correlation differs between two visits."""
    input:
        files=lambda wildcards: files_of(wavelets.visit_records(wildcards)),
        masks=given(*wavelets.masks),
        due=due("wavelet_change"),
    output:
        **wavelets.files("change"),
    log:
        log_path("wavelet_change"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        **CPU,
        mem_mb=memory_for(1000, inputs=6),
        runtime=time_for(60, per_gb=20),
    params:
        records=lambda wildcards: described(wavelets.visit_records(wildcards)),
        settings=fixed(wavelets.settings("visits")),
        masks=stamps(*wavelets.masks),
        code=fingerprint("fmri/wavelet_change.py"),
    script:
        "../../scripts/fmri/wavelet_change.py"


rule wavelet_map:
    """Each voxel's numbers of positive and negative significant pairs, in the input's format."""
    input:
        locations=wavelets.map_table,
        image=lambda wildcards: files_of([wavelets.map_record(wildcards)]),
        due=due("wavelet_map"),
    output:
        map=wavelets.map,
    log:
        log_path("wavelet_map", "sub-{subject}{entities}_desc-{desc}_{form}"),
    wildcard_constraints:
        desc="wavelet|change",
        form=r"nii\.gz|func\.gii|dscalar\.nii",
    group:
        SHORT_JOBS
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(500, inputs=3),
        runtime=time_for(5),
    params:
        records=lambda wildcards: described([wavelets.map_record(wildcards)]),
        code=fingerprint("fmri/wavelet_map.py"),
    script:
        "../../scripts/fmri/wavelet_map.py"


rule store_wavelet:
    """Each region's numbers of significant pairs, as a measure."""
    input:
        locations=wavelets.counted,
        due=due("store_wavelet"),
    output:
        **MEASURE,
    log:
        log_path("store_wavelet", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "wavelet"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600),
        runtime=time_for(10, per_gb=10),
    params:
        code=fingerprint("fmri/store_wavelet.py"),
    script:
        "../../scripts/fmri/store_wavelet.py"


rule report_wavelet:
    """The report's section on wavelet."""
    input:
        unpack(lambda wildcards: wavelets.report_files()),
        truth=planted("visits", "truth"),
        due=due("report_wavelet"),
    output:
        **wavelets.course,
        section=section_path("wavelet"),
    log:
        log_path("report_wavelet", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800),
        runtime=time_for(10),
    params:
        visits=wavelets.visits,
        unpaired=wavelets.layout.unpaired,
        code=fingerprint("fmri/report_wavelet.py"),
    script:
        "../../scripts/fmri/report_wavelet.py"


if "visits" in plan.simulated:

    rule simulate_visits:
        """Small BOLD images of two visits, with the planted correlations beside them."""
        input:
            due=due("simulate_visits"),
        output:
            **simulated_files("visits"),
        log:
            log_path("simulate_visits", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            **CPU,
            mem_mb=memory_for(500),
            runtime=time_for(10),
        params:
            records=fixed(described(plan.simulated["visits"].records)),
            settings=settings.simulation.visits.pick(),
            seed=settings.seed,
            code=fingerprint("fmri/simulate_visits.py"),
        script:
            "../../scripts/fmri/simulate_visits.py"
