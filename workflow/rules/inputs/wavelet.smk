from brainloom.areas import wavelet as wavelet_area

wavelets = wavelet_area.layout(plan)

WAVELET_MASKS = wavelet_area.mask_files(plan)
WAVELET_MAP = subject_path("func", "desc-{desc}_statmap.{form}")
WAVELET_MATRICES = (
    {"matrices": subject_path("func", "desc-wavelet_matrices.h5")}
    if settings.wavelet.save_matrices
    else {}
)


def wavelet_files(desc):
    return {
        "pairs": subject_path("func", f"desc-{desc}_pairs.tsv"),
        "locations": subject_path("func", f"desc-{desc}_locations.tsv"),
        "preview": out_path("logs", "wavelet-previews", f"sub-{{subject}}{{entities}}_{desc}.npz"),
    }


def wavelet_records(wildcards):
    return wavelets.runs[key(wildcards)]


def wavelet_visit_records(wildcards):
    return [record for run in wavelets.changes[key(wildcards)] for record in wavelets.runs[run]]


def wavelet_map_record(wildcards):
    return wavelets.maps[wildcards.desc][key(wildcards)].record


def wavelet_map_table(wildcards):
    source = wavelets.maps[wildcards.desc][key(wildcards)].source
    return each(wavelet_files(wildcards.desc)["locations"], [source])


def wavelet_report_files():
    return {
        f"{desc}_{name}": each(path, keys)
        for desc, keys in (("wavelet", wavelets.runs), ("change", wavelets.changes))
        for name, path in wavelet_files(desc).items()
    }


def wavelet_results():
    for paths in wavelet_report_files().values():
        yield from paths
    for path in WAVELET_MATRICES.values():
        yield from each(path, wavelets.runs)
    for desc, maps in wavelets.maps.items():
        for name, one in maps.items():
            yield from each(WAVELET_MAP, [name], desc=desc, form=one.form)
