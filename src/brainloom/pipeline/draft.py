"""`brainloom init`: a sample sheet and a commented config to edit."""

import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from brainloom.config.reference import commented_config
from brainloom.errors import InputError
from brainloom.io.files import extension, split_extension, write_text
from brainloom.io.records import RUN_ENTITIES, Record, label
from brainloom.io.sheet import companion_columns, write_sheet
from brainloom.io.tree import parse_name
from brainloom.pipeline import registry
from brainloom.pipeline.planning import SHEET_NAME, discover, make_plan


def draft(source: str, folder: Path) -> list[str]:
    """Write `config.yaml`, and `samples.tsv` unless `source` is a sheet. Returns what to say."""
    source, folder = os.path.abspath(source), folder.absolute()
    if not os.path.exists(source):
        raise InputError("does not exist. Name a dataset folder or a sample sheet.", source)
    config, sheet = folder / "config.yaml", folder / SHEET_NAME
    for path in (config, sheet) if os.path.isdir(source) else (config,):
        if path.exists():
            raise InputError("exists already. Move it, or choose a folder with --into.", path)
    values, lines = {"input": source}, []
    if os.path.isdir(source):
        records, is_tree = _records(source)
        write_sheet(sheet, records, None, companion_columns(registry.kinds()))
        if is_tree:
            lines.append(
                f"Wrote {sheet}: {len(records)} files. Use it as the input if you edit it."
            )
        else:
            values["input"] = str(sheet)
            lines.append(
                f"Wrote {sheet}: {len(records)} files, guessed from their names. Check it."
            )
    write_text(config, commented_config(registry.settings_model(), values))
    return [
        *lines,
        f"Wrote {config}.",
        f"Next: brainloom check {values['input']} --config {config}",
    ]


def _records(source: str) -> tuple[list[Record], bool]:
    try:
        discover(source)
    except InputError:
        return _guessed(source), False
    plan = make_plan({"input": source}, errors=[])
    return [_with_sidecar_fields(record) for record in plan.inputs if not record.excluded], True


def _with_sidecar_fields(record: Record) -> Record:
    """A sheet knows no BIDS inheritance, so the TR is written out."""
    timed = any(kind.timed and kind.name == record.kind for kind in registry.kinds())
    try:
        tr = record.metadata().get("RepetitionTime") if timed else None
    except InputError:
        return record
    return replace(record, tr=record.tr or tr)


def _guessed(source: str) -> list[Record]:
    """The commonest pattern of names in a plain folder, one row per file."""
    kinds = {end: kind.name for kind in reversed(registry.kinds()) for end in kind.endings}
    files = [
        path.relative_to(source)
        for path in sorted(Path(source).rglob("*"))
        if extension(path) in kinds
        and not any(p.startswith(".") for p in path.relative_to(source).parts)
    ]
    if not files:
        raise InputError("holds no file of a kind that brainloom reads.", source)

    def pattern(path: Path) -> tuple[int, str]:
        return len(path.parts), re.sub(r"\d+", "0", path.name)

    usual, count = Counter(map(pattern, files)).most_common(1)[0]
    ending = Counter(map(extension, files)).most_common(1)[0][0]
    chosen = [f for f in files if (pattern(f) == usual if count > 1 else extension(f) == ending)]
    by_folder = len({file.parts[0] for file in chosen}) > 1 or len(chosen[0].parts) == 1
    records = []
    for file in chosen:
        named = parse_name(str(Path(source) / file))
        own = split_extension(file.parts[0] if by_folder else file.name)[0]
        participant = named.entities.get("sub") or label(own.removeprefix("sub-"))
        entities = {k: v for k, v in named.entities.items() if k in (*RUN_ENTITIES, "hemi")}
        record = Record(participant, kinds[named.extension], named.path, entities)
        for kind in registry.kinds():
            files_beside = {
                k: named.path.removesuffix(named.extension) + f".{k}" for k in kind.beside
            }
            if files_beside and all(map(os.path.exists, files_beside.values())):
                record = replace(record, kind=kind.name, companions=files_beside)
        records.append(record)
    names, seen = Counter(r.name((*RUN_ENTITIES, "hemi")) for r in records), Counter[str]()
    for index, record in enumerate(records):
        if names[name := record.name((*RUN_ENTITIES, "hemi"))] > 1:
            seen[name] += 1
            records[index] = replace(record, entities=record.entities | {"run": str(seen[name])})
    return records
