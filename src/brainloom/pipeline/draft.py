"""`brainloom init`: a sample sheet and a commented config to edit."""

import glob
import os
from dataclasses import replace
from pathlib import Path

from brainloom.config.reference import commented_config
from brainloom.errors import InputError, counted, listing
from brainloom.io.files import write_text
from brainloom.io.records import Record
from brainloom.io.sheet import companion_columns, write_sheet
from brainloom.pipeline import registry
from brainloom.pipeline.guessing import guess_records
from brainloom.pipeline.planning import SHEET_NAME, discover, is_data_file, make_plan


def draft(source: str, folder: Path) -> list[str]:
    """Write `config.yaml`, and `samples.tsv` unless `source` is a sheet. Returns what to say."""
    source, folder = os.path.abspath(source), folder.absolute()
    if not os.path.exists(source):
        raise InputError("does not exist. Name a dataset folder or a sample sheet.", source)
    config, sheet = folder / "config.yaml", folder / SHEET_NAME
    needs_sheet = os.path.isdir(source) or is_data_file(source)
    for path in (config, sheet) if needs_sheet else (config,):
        if path.exists():
            raise InputError("exists already. Move it, or choose a folder with --into.", path)
    values, lines = {"input": source}, []
    if needs_sheet:
        found, is_tree = _records(source)
        records = [record for record in found if not record.excluded]
        write_sheet(sheet, records, None, companion_columns(registry.kinds()))
        if is_tree:
            lines.append(
                f"Wrote {sheet}: {len(records)} files. Use it as the input if you edit it."
            )
        else:
            values["input"] = str(sheet)
            files = counted(len(records), "file")
            lines.append(f"Wrote {sheet}: {files}, guessed from their names. Check it.")
        lines += _left_out(found, source)
    write_text(config, commented_config(registry.settings_model(), values))
    return [
        *lines,
        f"Wrote {config}.",
        f"Next: brainloom check {values['input']} --config {config}",
    ]


def _left_out(records: list[Record], source: str) -> list[str]:
    files: dict[str, list[str]] = {}
    for record in (record for record in records if record.excluded):
        files.setdefault(str(record.excluded), []).append(os.path.relpath(record.path, source))
    return [
        f"Left out {counted(len(names), 'file')} ({why}): {listing(names, 5)}"
        for why, names in files.items()
    ]


def _records(source: str) -> tuple[list[Record], bool]:
    if os.path.isfile(source):
        folder, name = os.path.split(source)
        return guess_records(folder, registry.kinds(), glob.escape(name)), False
    try:
        discover(source)
    except InputError:
        return guess_records(source, registry.kinds()), False
    plan = make_plan({"input": source}, errors=[])
    return [r if r.excluded else _with_sidecar_fields(r) for r in plan.inputs], True


def _with_sidecar_fields(record: Record) -> Record:
    """A sheet knows no BIDS inheritance, so the TR is written out."""
    timed = any(kind.timed and kind.name == record.kind for kind in registry.kinds())
    try:
        tr = record.metadata().get("RepetitionTime") if timed else None
    except InputError:
        return record
    return replace(record, tr=record.tr or tr)
