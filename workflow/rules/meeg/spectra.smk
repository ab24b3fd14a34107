from brainloom.areas.meeg.wiring import SpectraWiring

rhythms = wiring(SpectraWiring)


rule spectra:
    input:
        results("spectra", rhythms.results),
    localrule: True


rule measure_spectra:
    """Band power and connectivity of one participant, visit and task, in each class."""
    input:
        runs=rhythms.recording(rhythms.raw),
        epochs=rhythms.recording(rhythms.epochs) if settings.meeg.events else [],
        due=due("measure_spectra"),
    output:
        spectra=rhythms.spectra,
        power=rhythms.power,
        fit=rhythms.fit,
    log:
        log_path("measure_spectra"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(900, inputs=10),
        runtime=time_for(10, per_gb=120),
    params:
        settings=fixed(rhythms.options),
        conditions=fixed(list(rhythms.classes.values())),
        code=fingerprint("meeg/measure_spectra.py"),
    script:
        "../../scripts/meeg/measure_spectra.py"


rule store_spectra:
    """One band's power or connectivity in the whole cohort, as a measure."""
    input:
        spectra=rhythms.measured(rhythms.spectra),
        due=due("store_spectra"),
    output:
        **MEASURE,
    log:
        log_path("store_spectra", "group{entities}_measure-{measure}"),
    wildcard_constraints:
        entities=SCOPE,
        measure=names_from(plan, "spectra"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(600, inputs=2),
        runtime=time_for(10, per_gb=5),
    params:
        what=rhythms.what,
        code=fingerprint("meeg/store_spectra.py"),
    script:
        "../../scripts/meeg/store_spectra.py"


rule report_spectra:
    """The report's section on spectra."""
    input:
        spectra=lambda wildcards: each(rhythms.spectra, rhythms.layout.recordings),
        due=due("report_spectra"),
    output:
        section=section_path("spectra"),
    log:
        log_path("report_spectra", "group"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CPU,
        mem_mb=memory_for(800),
        runtime=time_for(10, per_gb=5),
    params:
        settings=fixed(rhythms.options),
        code=fingerprint("meeg/report_spectra.py"),
    script:
        "../../scripts/meeg/report_spectra.py"
