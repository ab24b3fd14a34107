from brainloom.areas.fmri.wiring import FmriWiring

fmri = wiring(FmriWiring)


rule connectivity:
    input:
        results("connectivity", fmri.connectivity_results),
    localrule: True


rule estimate_connectivity:
    """All matrices of one participant, visit and task."""
    input:
        series=fmri.recording_series,
        due=due("estimate_connectivity"),
    output:
        **{stat: fmri.matrix_path(stat) for stat in fmri.stats},
        **fmri.responses,
    log:
        log_path("estimate_connectivity"),
    group:
        SHORT_JOBS
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600, inputs=12),
        runtime=time_for(10),
    params:
        settings=fmri.estimator,
        code=fingerprint("fmri/connectivity.py"),
    script:
        "../../scripts/fmri/connectivity.py"


rule group_connectivity:
    """The mean of each matrix over participants, and how many have each entry."""
    input:
        unpack(fmri.group_matrices),
        checked=fmri.quality,
        due=due("group_connectivity"),
    output:
        **{stat: fmri.group_matrix_path(stat) for stat in fmri.stats},
        counts=fmri.group_matrix_path("count"),
    log:
        log_path("group_connectivity", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600),
        runtime=time_for(10, per_gb=10),
    params:
        code=fingerprint("fmri/group_means.py"),
    script:
        "../../scripts/fmri/group_means.py"


rule test_leads:
    """Whether the same region of each pair leads across participants."""
    input:
        leads=lambda wildcards: fmri.group_matrices(wildcards)["lead"],
        participants=given(plan.participants),
        checked=fmri.quality,
        due=due("test_leads"),
    output:
        edges=fmri.lead_tests,
    log:
        log_path("test_leads", "group{entities}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600, inputs=3),
        runtime=time_for(10, per_gb=20),
    params:
        settings=settings.connectivity.pick("permutations"),
        participants=stamps(plan.participants),
        table_rules=plan.table_rules,
        seed=settings.seed,
        code=fingerprint("fmri/lead_tests.py"),
    script:
        "../../scripts/fmri/lead_tests.py"


rule threshold_connectivity:
    """Thresholded copies of one participant's matrices."""
    input:
        **{stat: fmri.matrix_path(stat) for stat in fmri.thresholded_stats},
        due=due("threshold_connectivity"),
    output:
        **{stat: fmri.matrix_path(stat, "desc-thresholded_") for stat in fmri.thresholded_stats},
    log:
        log_path("threshold_connectivity"),
    group:
        SHORT_JOBS
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(400),
        runtime=time_for(5),
    params:
        settings=settings.connectivity.threshold.pick(),
        code=fingerprint("fmri/threshold.py"),
    script:
        "../../scripts/fmri/threshold.py"


use rule threshold_connectivity as threshold_group_connectivity with:
    input:
        **{stat: fmri.group_matrix_path(stat) for stat in fmri.thresholded_stats},
        due=due("threshold_group_connectivity"),
    output:
        **{
            stat: fmri.group_matrix_path(stat, "desc-thresholded_")
            for stat in fmri.thresholded_stats
        },
    log:
        log_path("threshold_group_connectivity", "group{entities}"),
    group:
        "group_thresholds"


rule report_connectivity:
    """The report's section on connectivity."""
    input:
        **fmri.task_means(),
        truth=given(settings.connectivity.truth),
        due=due("report_connectivity"),
    output:
        section=section_path("connectivity"),
    log:
        log_path("report_connectivity", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600, inputs=12),
        runtime=time_for(10),
    params:
        settings=fixed(settings.connectivity.pick()),
        truth=stamps(settings.connectivity.truth),
        code=fingerprint("fmri/report_connectivity.py"),
    script:
        "../../scripts/fmri/report_connectivity.py"
