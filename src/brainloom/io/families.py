"""Family, parents and zygosity from a participants table, with HCP's columns as they come."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from brainloom.errors import InputError, listing, raise_all, warn
from brainloom.io.people import FAMILY_COLUMNS, ID_COLUMNS
from brainloom.io.tables import Table, column_key

FATHER_COLUMNS = ("father_id", "father", "sire", "pat", "fa", "dadid")
MOTHER_COLUMNS = ("mother_id", "mother", "dam", "mat", "mo", "momid")
# The first that is filled in counts: genotyping overrules self-report.
ZYGOSITY_COLUMNS = ("ZygosityGT", "zygosity", "ZygositySR")
IDENTICAL_COLUMNS = ("mz_group", "mztwin")
PAIR_COLUMNS = ("twin_id", "pair_id", "twin_pair", "pair")
_ZYGOSITIES = {
    "MZ": r"mz(f|m|ff|mm)?|monozygotic|monozygous|identical",
    "DZ": r"dz(f|m|ff|mm|os|ss|fm|mf)?|dizygotic|dizygous|fraternal|notmz",
    "": r"|not?twin|nontwin|nt|none|singleton|single|sib|sibling|unrelated",
}


@dataclass(frozen=True)
class Families:
    """One entry per row of the table. Text is empty where the table does not say."""

    family: list[str]
    father: list[str]
    mother: list[str]
    zygosity: list[str]  # "MZ", "DZ", or "" for someone who is not known to be a twin
    birth: list[str]  # a label that the twins or triplets of one birth share
    has_parents: bool  # whether the table has a column of fathers or of mothers


def has_families(table: Table) -> bool:
    names = (*FAMILY_COLUMNS, *FATHER_COLUMNS, *MOTHER_COLUMNS, *IDENTICAL_COLUMNS, *PAIR_COLUMNS)
    return table.find(*names) is not None


def read_families(table: Table) -> Families:
    """Twins are those of one zygosity who share a pair label, or else parents or family."""
    if not has_families(table):
        raise InputError(
            "says nothing of families. Add a 'family' column (with 'zygosity' for twins), or "
            "'father' and 'mother'. HCP keeps these in its restricted table.",
            table.path,
        )
    # Pedigree files write 0 for an unknown parent.
    father, mother, identical = (
        ["" if cell == "0" else cell for cell in _column(table, names)]
        for names in (FATHER_COLUMNS, MOTHER_COLUMNS, IDENTICAL_COLUMNS)
    )
    pair = _column(table, PAIR_COLUMNS)
    family = _column(table, FAMILY_COLUMNS) if table.find(*FAMILY_COLUMNS) else pair
    zygosity, birth = _zygosities(table), []
    for row, line in enumerate(table.lines):
        if identical[row] and zygosity[row] == "DZ":
            raise InputError(f"line {line}: a DZ twin has an mz_group. Correct one.", table.path)
        zygosity[row] = "MZ" if identical[row] else zygosity[row]
        home, own = family[row], identical[row] or pair[row] or mother[row] or father[row]
        if zygosity[row] and not home + own:
            raise InputError(f"line {line} is a twin without a family. Fill it in.", table.path)
        birth.append(f"{zygosity[row]}\t{home}\t{own}" if zygosity[row] else "")
    _check_births(table, birth, [bool(a or b) for a, b in zip(identical, pair)])
    has_parents = table.find(*FATHER_COLUMNS, *MOTHER_COLUMNS) is not None
    return Families(family, father, mother, zygosity, birth, has_parents)


def _column(table: Table, names: Iterable[str]) -> list[str]:
    found = table.find(*names)
    cells = table.labels(found) if found else [""] * len(table.rows)
    return ["" if cell.casefold() == "none" else cell for cell in cells]


def _zygosities(table: Table) -> list[str]:
    columns = [table.text(name) for name in ZYGOSITY_COLUMNS if table.find(name)]
    found, unknown = [], dict[str, int]()
    for row, line in enumerate(table.lines):
        cell = next((column[row] for column in columns if column[row]), "")
        kinds = [k for k, words in _ZYGOSITIES.items() if re.fullmatch(words, column_key(cell))]
        found.append(kinds[0] if kinds else "")
        if not kinds:
            unknown.setdefault(cell, line)
    raise_all(
        InputError(f"line {line}: '{cell}' is no zygosity. Write MZ, DZ or NotTwin.", table.path)
        for cell, line in list(unknown.items())[:8]
    )
    return found


def _grouped(labels: Iterable[str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        if label:
            groups.setdefault(label, []).append(row)
    return groups


def _check_births(table: Table, birth: list[str], labelled: list[bool]) -> None:
    names, births = _column(table, ID_COLUMNS), _grouped(birth)
    for label, rows in births.items():
        if len(rows) > 3 and not labelled[rows[0]]:
            raise InputError(
                f"lines {listing(table.lines[row] for row in rows)} are {label[:2]} twins of one "
                "family, so the pairs are unclear. Give each pair a label in a 'twin_id' column.",
                table.path,
            )
    lone = {label: rows[0] for label, rows in births.items() if len(rows) == 1}
    mixed = [
        f"{names[row]} and {names[lone['DZ' + label[2:]]]}"
        for label, row in lone.items()
        if label.startswith("MZ") and "DZ" + label[2:] in lone
    ]
    if mixed:
        warn(f"One twin is MZ and the other DZ, so they count as siblings: {listing(mixed)}.")
