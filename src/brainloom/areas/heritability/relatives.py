"""How the people of a cohort are related, from a pedigree or a matrix."""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

from brainloom.areas.heritability.pedigree import Pedigree, read_pedigree
from brainloom.areas.heritability.relatedness import read_relatedness
from brainloom.errors import InputError, PathLike, blame, listing, warn
from brainloom.genetics import structure
from brainloom.genetics.homes import first_degree_families, share_a_home
from brainloom.genetics.pedigree import pedigree_relatedness
from brainloom.io.families import MOTHER_COLUMNS, has_families, read_families
from brainloom.io.participants import Participants, Rules
from brainloom.io.people import FAMILY_COLUMNS, Roster

if TYPE_CHECKING:
    from brainloom.areas.heritability.settings import FitSettings


def _rows_in_pedigree(
    pedigree: Pedigree, candidates: Sequence[str], id_style: Roster | None, gaps: dict[str, str]
) -> dict[str, int]:
    """Find the candidates in the pedigree, and add to `gaps` those whom it cannot place."""
    rows = pedigree.roster.rows(candidates, id_style)
    for name in candidates:
        if name not in rows:
            gaps.setdefault(name, "not in the pedigree")
        elif pedigree.ids[rows[name]] in pedigree.unplaced:
            gaps.setdefault(name, "no family")
    return rows


def _complete(candidates: Sequence[str], gaps: dict[str, str], path: PathLike) -> list[str]:
    """Return the candidates who are not in `gaps`. At least one must be left."""
    people = [name for name in candidates if name not in gaps]
    if not people:
        reasons = listing(sorted(set(gaps.values())), 4)
        raise InputError(f"No participant is complete ({reasons}). Check that the IDs match.", path)
    return people


def _from_matrix(
    path: str, trait_table: Participants | None, candidates: Sequence[str], gaps: dict[str, str]
) -> tuple[Any, list[str]]:
    """Return the relatedness of the complete candidates in a matrix, and their names."""
    matrix, named = read_relatedness(path)
    roster = named or _by_position(matrix.shape[0], trait_table, path)
    rows = roster.rows(candidates, trait_table.roster if trait_table else None)
    for name in set(candidates) - set(rows):
        gaps.setdefault(name, "not in the relatedness matrix")
    people = _complete(candidates, gaps, path)
    order = [rows[name] for name in people]
    with blame(path):
        return structure.as_relatedness(matrix[order][:, order], len(order)), people


def relatives(
    settings: "FitSettings",
    table: Participants | None,
    trait_table: Participants | None,
    candidates: Sequence[str],
    gaps: dict[str, str],
    rules: Rules | None,
) -> tuple[Any, list[str]]:
    """Return the relatedness and households of the candidates who are not in `gaps`.

    Those whom the pedigree or the matrix cannot place are first added to `gaps`.
    """
    tables = [table] if table else []
    if trait_table and trait_table is not table:
        tables.append(trait_table)
    id_style = trait_table.roster if trait_table else None

    homes_need_pedigree = settings.shared_environment is True and not settings.household
    needs_pedigree = not settings.relatedness or homes_need_pedigree
    pedigree_path: Any = settings.pedigree or (table and table.table.path)
    if needs_pedigree:
        pedigree = read_pedigree(pedigree_path, rules, tables)
        rows = _rows_in_pedigree(pedigree, candidates, id_style, gaps)

    if settings.relatedness:
        related, people = _from_matrix(settings.relatedness, trait_table, candidates, gaps)
        with blame(settings.relatedness):
            for source in tables:
                _compare_with_zygosity(related, people, source)
    else:
        people = _complete(candidates, gaps, pedigree_path)
        parents = (pedigree.ids, pedigree.fathers, pedigree.mothers, pedigree.identical)
        subjects = [pedigree.ids[rows[name]] for name in people]
        with blame(pedigree_path):
            related = pedigree_relatedness(*parents, subjects=subjects)

    if not needs_pedigree and not settings.pedigree:
        return related, _homes_beside_a_matrix(related, people, tables)
    if not needs_pedigree:
        # Beside a matrix, a pedigree only gives homes, and may lack people.
        pedigree = read_pedigree(pedigree_path, rules, tables)
        rows = pedigree.roster.rows(people, id_style)
    homes = [pedigree.households[rows[name]] if name in rows else "" for name in people]
    return related, homes


def _homes_beside_a_matrix(
    related: Any, people: Sequence[str], tables: Sequence[Participants]
) -> list[str]:
    """A table's families. Where it names none, first-degree relatives live together."""
    for table in tables:
        if column := table.table.find(*FAMILY_COLUMNS, *MOTHER_COLUMNS):
            rows = table.roster.rows(people)
            labels = table.table.labels(column)
            homes = [labels[rows[name]] if name in rows else "" for name in people]
            homes = ["" if home in ("0", "-9") else home for home in homes]
            if share_a_home(homes) and len(set(homes)) > 1:
                return homes
    return [str(number) for number in first_degree_families(related)]


def _compare_with_zygosity(related: Any, people: Sequence[str], table: Participants) -> None:
    """Warn of stated MZ twins who are not identical in the matrix, or raise if most are not.

    Genotypes overrule a few reports. A matrix that knows no twins came from a bare pedigree.
    """
    try:
        families = read_families(table.table) if has_families(table.table) else None
    except InputError:
        return  # beside a matrix, the table's families need not be usable
    rows = table.roster.rows(people)
    births = dict[str, list[int]]()
    for place, name in enumerate(people):
        if families and name in rows and families.zygosity[rows[name]] == "MZ":
            births.setdefault(families.birth[rows[name]], []).append(place)
    pairs: list[tuple[int, int]] = []
    for places in births.values():
        pairs += combinations(places, 2)
    apart = [
        f"{people[first]} and {people[second]}"
        for first, second in pairs
        if related[first, second] < 0.75 * related[first, first]
    ]
    text = (
        f"{table.table.path} calls MZ twins are not identical in the matrix: {listing(apart, 3)}."
    )
    if len(apart) > max(1, len(pairs) / 2):
        raise InputError(
            f"most pairs that {text} Compute it with zygosity, or give the pedigree in its place."
        )
    if apart:
        warn(f"Pairs that {text} The matrix is used.")


def _by_position(count: int, table: Participants | None, path: PathLike) -> Roster:
    if table is None or len(table.labels) != count:
        rows = f"{table.table.path} has {len(table.labels)}" if table else "there is no table"
        raise InputError(
            f"has {count} rows without names, and {rows} to match. Put the participants' IDs in "
            "its first row and column.",
            path,
        )
    warn(f"{path} names no participants, so its rows are taken in the order of {table.table.path}.")
    return table.roster
