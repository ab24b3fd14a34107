from brainloom.areas.fmri.directed.wiring import DirectedWiring
from brainloom.areas.fmri.wiring import FmriWiring

fmri = wiring(FmriWiring)
arrows = wiring(DirectedWiring)


rule directed:
    input:
        results("directed", arrows.results),
    localrule: True


rule estimate_directed:
    """The direct links of one task's cohort, with their directions."""
    input:
        series=arrows.series,
        participants=given(plan.participants),
        checked=fmri.quality,
        due=due("estimate_directed"),
    output:
        links=arrows.links,
    log:
        log_path("estimate_directed", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(arrows.memory),
        runtime=time_for(15, per_gb=20),
    params:
        settings=settings.directed.pick("min_weight", "alpha"),
        participants=stamps(plan.participants),
        table_rules=plan.table_rules,
        code=fingerprint("fmri/directed_network.py"),
    script:
        "../../scripts/fmri/directed_network.py"


rule store_directed:
    """Each visit's weights of the group's links, as a measure."""
    input:
        links=arrows.links,
        series=arrows.series,
        quality=fmri.quality,
        atlas=given(settings.fmri.atlas, settings.fmri.atlas_labels),
        due=due("store_directed"),
    output:
        **MEASURE,
    log:
        log_path("store_directed", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "directed"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(900),
        runtime=time_for(10, per_gb=10),
    params:
        settings=fixed(fmri.place_settings),
        code=fingerprint("fmri/store_directed.py"),
    script:
        "../../scripts/fmri/store_directed.py"


rule report_directed:
    """The report's section on directed networks."""
    input:
        links=arrows.results(),
        atlas=given(settings.fmri.atlas, settings.fmri.atlas_labels),
        truth=given(settings.connectivity.truth),
        due=due("report_directed"),
    output:
        section=section_path("directed"),
    log:
        log_path("report_directed", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(900),
        runtime=time_for(10),
    params:
        settings=fixed(fmri.place_settings),
        truth=stamps(settings.connectivity.truth),
        code=fingerprint("fmri/report_directed.py"),
    script:
        "../../scripts/fmri/report_directed.py"
