from brainloom.areas import meeg as meeg_area
from brainloom.io.records import label as bids_label, parse_selector
from brainloom.meeg.decoder import LINEAR as LINEAR_DECODERS

meeg = meeg_area.layout(plan)

MEEG_RAW = subject_path("meeg", "desc-clean_raw.fif")
MEEG_EPOCHS = subject_path("meeg", "desc-clean_epo.fif")
MEEG_CHANNELS = subject_path("meeg", "desc-clean_channels.tsv")
MEEG_COMPONENTS = subject_path("meeg", "desc-ica_components.tsv")
MEEG_QUALITY = out_path("group", "meeg", "group_quality.tsv")
MEEG_OWN_FILES = (settings.meeg.montage_file, settings.meeg.ica_labels)

ATOMS_SIGNALS = MEEG_EPOCHS if meeg_area.atoms_use_epochs(plan) else MEEG_RAW
ATOMS_CONDITIONS = (
    {f"_cond-{bids_label(name)}": name for name in settings.meeg.events}
    if settings.atoms.per_condition
    else {"": None}
)
ATOMS_TABLES = ("topographies", "waveforms", "spectra", "variance")

DECODING_MODELS = list(dict.fromkeys(["rank1", *settings.decoding.baselines, "eyes"]))
DECODING_SPLITS = list(dict.fromkeys(settings.decoding.splits))
DECODING_TABLES = ("predictions", "scores", "participants", "confusion", "pattern")
DECODER = group_path("meeg", "model-rank1_decoder.npz")
DECODER_FOLDS = group_path("meeg", "split-{meeg_split}_model-{meeg_model}_folds.npz")
DECODED = subject_path("meeg", "model-rank1_predictions.tsv")


wildcard_constraints:
    meeg_condition=r"(_cond-[^/_]+)?",
    meeg_split="blind|aware",


def meeg_outputs():
    files = {"raw": MEEG_RAW, "channels": MEEG_CHANNELS}
    if settings.meeg.events:
        files["epochs"] = MEEG_EPOCHS
    if settings.meeg.ica:
        files["ica"] = subject_path("meeg", "desc-ica_ica.fif")
        files["components"] = MEEG_COMPONENTS
        files["maps"] = subject_path("meeg", "desc-ica_topographies.png")
    return files


def meeg_settings(wildcards):
    """Without the other runs' bad channels, so that marking one redoes only its own run."""
    record, values = meeg.runs[key(wildcards)], settings.meeg.pick()
    own = {k: v for k, v in values["bad_channels"].items() if record.matches(parse_selector(k))}
    unused = ("task", "select", "truth")
    return {k: v for k, v in values.items() if k not in unused} | {"bad_channels": own}


def meeg_recording(template):
    return lambda wildcards: each(template, meeg.recordings[key(wildcards)])


def meeg_task(template):
    return lambda wildcards: each(template, meeg.tasks[wildcards.entities])


def atoms_path(scope, ending):
    ending = f"desc-atoms_{ending}"
    path = group_path("meeg", ending) if scope == "group" else subject_path("meeg", ending)
    return path.replace("{entities}", "{entities}{meeg_condition}")


def atoms_outputs(scope):
    tables = {name: atoms_path(scope, f"{name}.tsv") for name in ATOMS_TABLES}
    return {"dictionary": atoms_path(scope, "dictionary.npz"), **tables}


def atoms_condition(wildcards):
    return ATOMS_CONDITIONS[wildcards.meeg_condition]


def atoms_dictionary(recording, condition):
    """The dictionary that encodes a recording: a saved one, its task's, or its own."""
    if settings.atoms.dictionary:
        return given(settings.atoms.dictionary)[0]
    scope = settings.atoms.scope
    entities = meeg.task_of(recording) if scope == "group" else recording[1]
    template = atoms_path(scope, "dictionary.npz")
    return template.format(subject=recording[0], entities=entities, meeg_condition=condition)


def atoms_dictionaries():
    pairs = [(one, condition) for condition in ATOMS_CONDITIONS for one in meeg.recordings]
    return list(dict.fromkeys(atoms_dictionary(*pair) for pair in pairs))


def atoms_events():
    template = atoms_path("recording", "events.tsv")
    return [
        path
        for condition in ATOMS_CONDITIONS
        for path in each(template, meeg.recordings, meeg_condition=condition)
    ]


def atoms_results():
    return [MEEG_QUALITY, *atoms_dictionaries(), *atoms_events()]


def decoding_path(name):
    return group_path("meeg", f"split-{{meeg_split}}_desc-decoding_{name}.tsv")


def decoding_settings(model, *more):
    names = ["channel_type", *more]
    if model not in LINEAR_DECODERS:
        names += ["max_epochs", "learning_rate"]
    if model in ("rank1", "shuffled"):
        names += ["bandwidth", "n_filters", "filter_length", "max_frequency", "pool_length"]
    return settings.decoding.pick(*names)


def decoder_folds(wildcards):
    return [DECODER_FOLDS.format(**wildcards, meeg_model=model) for model in DECODING_MODELS]


def decoding_files():
    """What the report reads, by name."""
    if settings.decoding.model:
        return {
            "decoders": given(settings.decoding.model),
            "applied": each(DECODED, meeg.recordings),
        }
    tables = {
        name: [
            decoding_path(name).format(entities=task, meeg_split=split)
            for task in meeg.tasks
            for split in DECODING_SPLITS
        ]
        for name in DECODING_TABLES
    }
    return {"decoders": [DECODER.format(entities=task) for task in meeg.tasks], **tables}


def decoding_results():
    return [MEEG_QUALITY, *(path for paths in decoding_files().values() for path in paths)]
