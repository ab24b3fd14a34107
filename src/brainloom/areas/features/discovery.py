"""Measures that XCP-D, QSIRecon and FreeSurfer have made, found in their folders by name."""

import glob
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from brainloom.config.features import FeatureSettings
from brainloom.errors import InputError, listing, suggestion
from brainloom.io.records import RUN_ENTITIES, Record, label, participant_label
from brainloom.io.tree import File, Tree, parse_name
from brainloom.pipeline.plan import Plan

_VOLUMES = (".nii.gz", ".nii")
_OWN_SPACES = (None, "ACPC", "T1w", "anat", "native", "fsnative")


def discover(tree: Tree) -> Iterator[Record]:
    yield from _xcpd(tree)
    recons = sorted(glob.glob(os.path.join(glob.escape(tree.root), "derivatives", "qsirecon-*")))
    yield from _qsirecon([tree, *map(Tree, recons)])
    yield from _freesurfer(tree.root)


def _record(file: File, kind: str, measure: str, quality: str | None) -> Record:
    entities = {key: file.entities[key] for key in (*RUN_ENTITIES, "space") if key in file.entities}
    entities["measure"] = measure
    if atlas := file.entities.get("seg") or file.entities.get("atlas"):
        entities["seg"] = atlas
    companions = {"quality": quality} if quality else {}
    return Record(file.entities["sub"], kind, file.path, entities, companions)


def _of_same_run(file: File, tables: Sequence[File]) -> str | None:
    """Return the table that shares the most of this run's entities, and contradicts none."""
    run = {key for key in RUN_ENTITIES if key in file.entities}
    scores = {}
    for table in tables:
        named = {key for key in RUN_ENTITIES if key in table.entities}
        shared = run & named
        if all(table.entities[key] == file.entities[key] for key in shared):
            # Entities that only one of the two has just break ties.
            scores[table.path] = len(shared) - 0.1 * len(run ^ named)
    return max(scores, key=lambda path: scores[path], default=None)


def _by_subject(files: Iterator[File]) -> dict[str, list[File]]:
    subjects: dict[str, list[File]] = {}
    for file in files:
        if file.extension in (".tsv", ".csv"):
            subjects.setdefault(file.entities["sub"], []).append(file)
    return subjects


def _xcpd_measure(file: File) -> tuple[str, str] | None:
    """Return the kind of input and the name of the measure, if XCP-D's file holds one."""
    stat = file.entities.get("stat")
    desc = file.entities.get("desc")
    if stat in ("alff", "reho") and file.suffix == "bold" and file.extension == ".tsv":
        return "table", stat
    is_map = file.extension in (*_VOLUMES, ".dscalar.nii")
    if stat in ("alff", "reho") and file.suffix == "boldmap" and is_map and not desc:
        return "map", f"{stat}map"
    if file.suffix == "morph" and desc == "thickness" and file.extension == ".tsv":
        return "table", "thickness"
    if file.suffix == "thickness" and file.extension == ".dscalar.nii":
        return "map", "thicknessmap"
    return None


def _xcpd(tree: Tree) -> Iterator[Record]:
    files = tree.files("bold", "boldmap", "morph", "thickness")
    measures = []
    for file in files:
        if kind_and_name := _xcpd_measure(file):
            measures.append((file, kind_and_name))
    # fMRIPrep writes maps of thickness too, which its users have not asked to have tested.
    has_other_measures = any(file.suffix != "thickness" for file, _ in measures)
    names_xcpd = "xcp" in str(tree.description).casefold()
    if not measures or not (has_other_measures or names_xcpd):
        return
    summaries = _by_subject(tree.files("qc"))
    motions = _by_subject(tree.files("motion"))
    for file, (kind, measure) in measures:
        subject = file.entities["sub"]
        quality = _of_same_run(file, summaries.get(subject, ()))
        quality = quality or _of_same_run(file, motions.get(subject, ()))
        yield _record(file, kind, measure, quality)


def _qsirecon_measure(file: File) -> tuple[str, str] | None:
    """Return the kind of input and the name of the measure, if QSIRecon's file holds one."""
    parameter = file.entities.get("param") or file.entities.get("mdp")
    if file.suffix == "connectivity" and file.extension == ".mat":
        return "matrix", "connectome"
    if file.suffix == "scalarstats" and "bundles" in file.entities and file.extension == ".tsv":
        return "table", "bundlemeans"
    if file.suffix == "bundlestats" and file.extension in (".csv", ".tsv"):
        return "table", "bundleshapes"
    # A map in a participant's own space cannot be compared voxel by voxel.
    is_shared = file.entities.get("space") not in _OWN_SPACES
    if file.suffix == "dwimap" and file.extension in _VOLUMES and parameter and is_shared:
        model = file.entities.get("model") or file.entities.get("fit") or ""
        return "map", f"{model}{parameter}{file.entities.get('desc', '')}".casefold()
    return None


def _scan_quality(file: File, root: str) -> str | None:
    """Find QSIPrep's quality table: beside the file, or in a `qsiprep` folder further up."""
    within = os.path.relpath(file.folder, root)
    folders = [file.folder]
    for _ in range(4):
        folders.append(os.path.join(root, "qsiprep", within))
        root = os.path.dirname(root)
    tables: list[File] = []
    for folder in folders:
        pattern = os.path.join(glob.escape(folder), "sub-*_desc-image_qc.[ct]sv")
        tables += map(parse_name, sorted(glob.glob(pattern)))
    return _of_same_run(file, tables)


def _qsirecon(trees: Sequence[Tree]) -> Iterator[Record]:
    """Yield QSIRecon's measures. Where two workflows give one, each is named after its workflow."""
    records = []
    for tree in trees:
        workflow = label(os.path.basename(tree.root).removeprefix("qsirecon-")).casefold()
        for file in tree.files("connectivity", "scalarstats", "bundlestats", "dwimap"):
            if measure := _qsirecon_measure(file):
                records.append((workflow, _record(file, *measure, _scan_quality(file, tree.root))))
    outputs = {(workflow, record.entities["measure"]) for workflow, record in records}
    workflow_counts = Counter(name for _, name in outputs)
    for workflow, record in records:
        name = record.entities["measure"]
        if workflow_counts[name] > 1:
            record = replace(record, entities=record.entities | {"measure": name + workflow})
        yield record


def _freesurfer(root: str) -> Iterator[Record]:
    """Yield a record for each subject's folder. A visit's longitudinal run replaces its other."""
    records: dict[str, Record] = {}
    for folder in (root, *sorted(entry.path for entry in os.scandir(root) if entry.is_dir())):
        name = os.path.basename(folder)
        stats = os.path.join(folder, "stats")
        left = os.path.join(stats, "lh.aparc.stats")
        is_template = name.startswith(("fsaverage", ".")) or os.path.exists(f"{folder}/base-tps")
        if is_template or not os.path.lexists(left):
            continue
        visit = name.partition(".long.")[0]
        known = parse_name(f"{visit}.x").entities if visit.startswith("sub-") else {}
        participant = known["sub"] if "ses" in known else participant_label(visit)
        entities = {"ses": known["ses"]} if "ses" in known else {}
        companions = {"right": f"{stats}/rh.aparc.stats", "aseg": f"{stats}/aseg.stats"}
        records[visit] = Record(participant, "freesurfer", left, entities, companions)
    yield from records.values()


def _best_version(counts: Counter[tuple[str, str]], named_atlas: str | None) -> tuple[str, str]:
    """Choose an atlas and space: the named atlas, else the commonest, else the shortest name."""

    def rank(version: tuple[str, str]) -> tuple[bool, int, int, tuple[str, str]]:
        atlas, _ = version
        is_other_atlas = atlas != label(named_atlas or "")
        return is_other_atlas, -counts[version], len(atlas), version

    return min(counts, key=rank)


def select(plan: Plan, records: list[Record]) -> list[Record]:
    """Keep one atlas and one space of each measure, and mark the other records as left out."""
    atlas = plan.options(FeatureSettings).atlas
    atlases = sorted({record.entities["seg"] for record in records if "seg" in record.entities})
    if atlas and atlases and label(atlas) not in atlases:
        raise InputError(f"features.atlas: no input has '{atlas}'. {suggestion(atlas, atlases)}")

    def version(record: Record) -> tuple[str, str]:
        return record.entities.get("seg", ""), record.entities.get("space", "")

    counts: dict[str | None, Counter[tuple[str, str]]] = {}
    for record in records:
        if not record.excluded:
            counts.setdefault(record.entities.get("measure"), Counter())[version(record)] += 1
    chosen = {measure: _best_version(versions, atlas) for measure, versions in counts.items()}
    selected = []
    for record in records:
        best = chosen.get(record.entities.get("measure"), version(record))
        reason = f"another version is used ({listing(filter(None, best))}); see features.atlas"
        selected.append(record if version(record) == best else record.leave_out(reason))
    return selected
