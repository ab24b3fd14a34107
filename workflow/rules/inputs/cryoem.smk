from brainloom.areas import cryoem as cryoem_area

cryoem_samples = cryoem_area.samples(plan)

CRYOEM_BASIS = (
    "symmetry",
    "radius",
    "degree",
    "radial_terms",
    "covariance_degree",
    "covariance_radial_terms",
)
CRYOEM_READING = ("poses", "max_shift", "pixel_size", "phase_flipped", "invert", "normalize")
CRYOEM_FITTING = (*CRYOEM_BASIS, "model", "covariance", "starts", "iterations")
CRYOEM_POINTS = cryoem_area.point_names(settings.cryoem)
CRYOEM_COMPARED = len(cryoem_samples) > 1 and bool(CRYOEM_POINTS)


def cryoem_path(ending):
    return subject_path("cryoem", ending)


def cryoem_point_paths(ending):
    return [cryoem_path(f"point-{name}_{ending}") for name in CRYOEM_POINTS]


CRYOEM_SAMPLES = cryoem_path("desc-polar_samples.npy")
CRYOEM_PREPARED = cryoem_path("desc-prepared_images.npz")
CRYOEM_MODEL = cryoem_path("desc-all_model.npz")
CRYOEM_HALVES = [cryoem_path(f"desc-half{half}_model.npz") for half in (1, 2)]
CRYOEM_POSES = cryoem_path("desc-all_poses.tsv")
CRYOEM_LIKELIHOOD = cryoem_path("desc-all_likelihood.tsv")
CRYOEM_DIFFERENCE = out_path("group", "cryoem", "group_desc-difference_profile.tsv")
CRYOEM_MAPS = {
    "mean": cryoem_path("desc-mean_map.mrc"),
    "std": cryoem_path("desc-std_map.mrc"),
    "half1": cryoem_path("desc-half1_map.mrc"),
    "half2": cryoem_path("desc-half2_map.mrc"),
    "fsc": cryoem_path("desc-halves_fsc.tsv"),
    "profile": cryoem_path("desc-radial_profile.tsv"),
    "radial_covariance": cryoem_path("desc-radial_covariance.tsv"),
}
CRYOEM_POINT_FILES = {
    "covariance": cryoem_point_paths("desc-covariance_map.mrc"),
    "correlation": cryoem_point_paths("desc-correlation_map.mrc"),
    "regions": [cryoem_path("desc-correlated_regions.tsv")] * bool(CRYOEM_POINTS),
}
if settings.cryoem.atomic_model:
    CRYOEM_POINT_FILES |= {
        "atom_table": [cryoem_path("desc-values_atoms.tsv")],
        "atom_std": [cryoem_path("desc-std_atoms.cif")],
        "atom_covariance": cryoem_point_paths("desc-covariance_atoms.cif"),
        "atom_correlation": cryoem_point_paths("desc-correlation_atoms.cif"),
    }


def cryoem_record(wildcards):
    return cryoem_samples[key(wildcards)]


def cryoem_stack_stamps(wildcards):
    return [] if plan.simulated else stamps(cryoem_area.stack_paths(cryoem_record(wildcards)))


def cryoem_preparation_memory(wildcards, input, attempt):
    """Images are streamed, so only a STAR file's own size counts."""
    listed = cryoem_record(wildcards).path.lower().endswith(".star")
    return memory_for(900, inputs=30 * listed)(wildcards, input, attempt)


def cryoem_map_memory(wildcards, input, attempt):
    return memory_for(cryoem_area.map_memory(input.model))(wildcards, input, attempt)


def cryoem_results():
    files = [CRYOEM_MODEL, CRYOEM_POSES, CRYOEM_LIKELIHOOD, *CRYOEM_MAPS.values()]
    files += [file for group in CRYOEM_POINT_FILES.values() for file in group]
    yield from (path for file in files for path in each(file, cryoem_samples))
    yield from [CRYOEM_DIFFERENCE] * CRYOEM_COMPARED
