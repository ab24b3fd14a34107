from brainloom.areas import fmri as fmri_area
from brainloom.areas import shape as shape_area
from brainloom.io.records import group_records
from brainloom.io.relatedness import relatedness_files

shape_layout = shape_area.layout(plan)
heritability_blocks = shape_area.blocks(plan)

SHAPE_TEMPLATES = [
    group_path("anat", "template.surf.gii").format(entities=ending)
    for ending in shape_layout.endings or [""]
]
SHAPE_MOMENTA = subject_path("anat", "momenta.func.gii")
SHAPE_QUALITY = out_path("group", "anat", "group_quality.tsv")
SHAPE_GRAM = out_path("group", "anat", "group_gram.tsv")
SHAPE_COMPONENTS = {
    "scores": out_path("group", "anat", "group_scores.tsv"),
    "variances": out_path("group", "anat", "group_variances.tsv"),
}
SHAPE_MODES = out_path("group", "anat", "modes")
SHAPE_REGISTRATION = ("widths", "penalty", "steps", "tolerance", "max_iterations")


def shape_scan(wildcards):
    """Both hemispheres, as they are aligned together."""
    return shape_layout.scans[wildcards.subject, wildcards.entities.partition("_hemi-")[0]]


def shape_template_records():
    """A fixed template depends on no subject."""
    return [] if settings.shape.template else plan.records("surface")


def shape_momenta(wildcards=None):
    return each(SHAPE_MOMENTA, shape_layout.meshes)


def shape_participants():
    return given(plan.participants if settings.shape.confounds else None)


def heritability_path(ending):
    return out_path("group", "heritability", f"group_{ending}")


HERITABILITY_COORDINATES = heritability_path("desc-connectivity_coordinates.npy")
HERITABILITY_MEAN = heritability_path("desc-logeuclidean_relmat.tsv")
HERITABILITY_MODES = out_path("group", "heritability", "modes")
HERITABILITY_TABLES = {
    name: heritability_path(f"{name}.tsv")
    for name in ("heritability", "correlations", "modes", "loadings", "participants", "traits")
    + ("regression",) * (len(heritability_blocks) == 2)
    + ("relatedness",) * (not settings.heritability.relatedness)
}
HERITABILITY_COVARIANCES = {
    name: heritability_path(f"desc-{name}_covariance.tsv")
    for name in ("genetic", "shared", "environmental")
    if name != "shared" or settings.heritability.shared_environment
}


def heritability_series(wildcards):
    runs = group_records(shape_area.heritability_records(plan, *fmri_area.KINDS))
    return each(CLEAN_SERIES, runs)


def heritability_user_files():
    own = settings.heritability
    matrix = relatedness_files(own.relatedness) if own.relatedness else []
    return [*matrix, own.pedigree, own.trait_table, plan.participants]


def heritability_inputs(wildcards):
    files = {"participants": given(plan.participants), "tables": given(*heritability_user_files())}
    if "shape" in heritability_blocks:
        files |= {"gram": SHAPE_GRAM, "templates": SHAPE_TEMPLATES, "momenta": shape_momenta()}
    if "connectivity" in heritability_blocks:
        files["coordinates"] = HERITABILITY_COORDINATES
    return files


def heritability_memory(wildcards, input, attempt):
    """A relatedness matrix is held several times over, and as text at first."""
    own = settings.heritability
    matrix = memory_for(0, inputs=25)(wildcards, given(*heritability_user_files()), attempt)
    return matrix + memory_for(1500 + own.bootstrap)(wildcards, input, attempt)


def heritability_own_records():
    """What no other chosen analysis reads: `status.tsv` lists it as excluded if the fit does."""
    records = shape_area.heritability_records(plan, "surface", *fmri_area.KINDS)
    return [record for record in records if plan.uses(record) == ["heritability"]]
