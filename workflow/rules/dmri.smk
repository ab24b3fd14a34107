rule dmri_reference:
    """Multi-tissue deconvolution, NODDI and SMT on all of each scan's volumes."""
    input:
        results("dmri_reference", lambda: dmri_results("dmri_reference")),
    localrule: True


rule dmri_prepare:
    """Join and check a visit's series, correct them if asked, and find the brain."""
    input:
        files=lambda wildcards: files_of(dmri.scans[key(wildcards)]),
    output:
        **DMRI_CORRECTED,
        mask=DMRI_MASK,
        table=DMRI_TABLE,
    log:
        log_path("dmri_prepare"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=dmri_memory(700, 8 if DMRI_CORRECTED else 1.25),
        runtime=time_for(15, per_gb=600 if DMRI_CORRECTED else 10),
    params:
        records=lambda wildcards: described(dmri.scans[key(wildcards)]),
        settings=fixed(DMRI_READING | DMRI_CORRECTIONS),
        code=fingerprint("dmri/prepare.py"),
    script:
        "../scripts/dmri/prepare.py"


rule dmri_responses:
    """The responses of white matter, grey matter and CSF: estimated, or the user's own."""
    input:
        files=lambda wildcards: dmri_files(key(wildcards)),
        own=lambda wildcards: dmri_present(dmri_own_responses(key(wildcards)).values()),
    output:
        **DMRI_RESPONSES,
    log:
        log_path("dmri_responses"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=dmri_memory(1200),
        runtime=time_for(10, per_gb=10),
    params:
        records=lambda wildcards: described(dmri.scans[key(wildcards)]),
        scan=lambda wildcards: dmri_entry(key(wildcards)),
        own=lambda wildcards: dmri_own_responses(key(wildcards)),
        stamps=lambda wildcards: stamps(list(dmri_own_responses(key(wildcards)).values())),
        settings=fixed(DMRI_READING),
        code=fingerprint("dmri/responses.py"),
    script:
        "../scripts/dmri/responses.py"


# One rule for each model, as their outputs differ.
for dmri_name, dmri_names in DMRI_MODELS.items():

    rule:
        name:
            f"dmri_fit_{dmri_name}"
        input:
            files=lambda w, model=dmri_name: dmri_files(key(w), dmri_needs_responses(model, key(w))),
            own=lambda w, model=dmri_name: dmri_present(dmri_own_maps(model, key(w)).values()),
        output:
            **dmri_maps(dmri_name, dmri_names),
        log:
            log_path(f"dmri_fit_{dmri_name}"),
        conda:
            ENVIRONMENT
        threads: 8 if dmri_name == "msmt" else 2
        resources:
            mem_mb=dmri_memory(800, 1.6),
            runtime=time_for(15, per_gb=30),
        params:
            records=lambda w: described(dmri.scans[key(w)]),
            scan=lambda w, model=dmri_name: dmri_entry(key(w), dmri_needs_responses(model, key(w))),
            own=lambda w, model=dmri_name: dmri_own_maps(model, key(w)),
            stamps=lambda w, model=dmri_name: stamps(list(dmri_own_maps(model, key(w)).values())),
            model=dmri_name,
            settings=fixed(DMRI_READING),
            code=fingerprint("dmri/fit.py"),
        script:
            "../scripts/dmri/fit.py"


rule report_dmri_quality:
    """The table of scans, and the report's section on them."""
    input:
        masks=lambda wildcards: each(DMRI_MASK, dmri.scans),
        tables=lambda wildcards: each(DMRI_TABLE, dmri.scans),
    output:
        section=section_path("dmri_quality"),
        table=out_path("group", "dwi", "group_quality.tsv"),
    log:
        log_path("report_dmri_quality", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(500),
        runtime=time_for(10),
    params:
        settings=fixed(DMRI_CORRECTIONS),
        code=fingerprint("dmri/report_quality.py"),
    script:
        "../scripts/dmri/report_quality.py"


rule report_dmri:
    """The report's section on one diffusion analysis."""
    input:
        results=lambda wildcards: list(dmri_results(wildcards.analysis)),
        truth=lambda w: [path for scan in dmri_shown(w) for path in scan["truth"].values()],
    output:
        section=section_path("{analysis}"),
    log:
        log_path("report_dmri", "{analysis}"),
    wildcard_constraints:
        analysis="dmri_reference|fodf|microstructure|bundles|tissue",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory_for(2000),
        runtime=time_for(15),
    params:
        scans=dmri_shown,
        models=dmri_shown_models,
        code=fingerprint("dmri/report.py"),
    script:
        "../scripts/dmri/report.py"


if "dwi" in plan.simulated:

    rule simulate_dwi:
        """Diffusion scans of phantoms with crossing bundles, with the truth beside them."""
        output:
            **simulated_files("dwi"),
        log:
            log_path("simulate_dwi", "group"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory_for(500 + settings.simulation.dwi.size**3 // 150),
            runtime=time_for(10 + settings.simulation.dwi.subjects),
        params:
            records=fixed(described(plan.simulated["dwi"].records)),
            settings=fixed(settings.simulation.dwi.pick()),
            seed=settings.seed,
            code=fingerprint("dmri/simulate.py"),
        script:
            "../scripts/dmri/simulate.py"
