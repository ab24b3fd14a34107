rule wavelet:
    input:
        results("wavelet", wavelet_results),
    localrule: True


rule wavelet_pairs:
    """The significant pairs between two sets of voxels in one run."""
    input:
        files=lambda wildcards: files_of(wavelet_records(wildcards)),
        masks=given(*WAVELET_MASKS),
    output:
        **wavelet_files("wavelet"),
        **WAVELET_MATRICES,
    log:
        log_path("wavelet_pairs"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=memory_for(1000, inputs=6),
        runtime=time_for(20, per_gb=20),
    params:
        records=lambda wildcards: described(wavelet_records(wildcards)),
        settings=fixed(wavelet_area.job_settings(plan)),
        masks=stamps(*WAVELET_MASKS),
        code=fingerprint("wavelet/pairs.py"),
    script:
        "../scripts/wavelet/pairs.py"


rule wavelet_change:
    """The pairs whose correlation differs between two visits."""
    input:
        files=lambda wildcards: files_of(wavelet_visit_records(wildcards)),
        masks=given(*WAVELET_MASKS),
    output:
        **wavelet_files("change"),
    log:
        log_path("wavelet_change"),
    conda:
        ENVIRONMENT
    threads: 4
    resources:
        mem_mb=memory_for(1000, inputs=6),
        runtime=time_for(60, per_gb=20),
    params:
        records=lambda wildcards: described(wavelet_visit_records(wildcards)),
        settings=fixed(wavelet_area.job_settings(plan, "visits")),
        masks=stamps(*WAVELET_MASKS),
        code=fingerprint("wavelet/change.py"),
    script:
        "../scripts/wavelet/change.py"


rule wavelet_map:
    """Each voxel's numbers of positive and negative significant pairs, in the input's format."""
    input:
        locations=wavelet_map_table,
        image=lambda wildcards: files_of([wavelet_map_record(wildcards)]),
    output:
        map=WAVELET_MAP,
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
        mem_mb=memory_for(500, inputs=3),
        runtime=time_for(5),
    params:
        records=lambda wildcards: described([wavelet_map_record(wildcards)]),
        code=fingerprint("wavelet/map.py"),
    script:
        "../scripts/wavelet/map.py"


rule report_wavelet:
    """The report's section on wavelet."""
    input:
        unpack(lambda wildcards: wavelet_report_files()),
        truth=simulated_files("visits")["truth"] if "visits" in plan.simulated else [],
    output:
        section=section_path("wavelet"),
    log:
        log_path("report_wavelet", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(800),
        runtime=time_for(10),
    params:
        unpaired=wavelets.unpaired,
        code=fingerprint("wavelet/report_wavelet.py"),
    script:
        "../scripts/wavelet/report_wavelet.py"


if "visits" in plan.simulated:

    rule simulate_visits:
        """Small BOLD images of two visits, with the planted correlations beside them."""
        output:
            **simulated_files("visits"),
        log:
            log_path("simulate_visits", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory_for(500),
            runtime=time_for(10),
        params:
            records=fixed(described(plan.simulated["visits"].records)),
            settings=settings.simulation.visits.pick(),
            seed=settings.seed,
            code=fingerprint("wavelet/simulate.py"),
        script:
            "../scripts/wavelet/simulate.py"
