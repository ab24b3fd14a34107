"""The samples of particles as the rules see them."""

import re

from brainloom.areas.cryoem.settings import CryoemSettings
from brainloom.errors import InputError
from brainloom.io.files import extension, read_text
from brainloom.io.records import Key, Record, group_records, parse_selector
from brainloom.pipeline.plan import Plan

KINDS = ("particles",)


def samples(plan: Plan) -> dict[Key, Record]:
    """Each input is a sample of its own. The reference comes first."""
    found = {key: records[0] for key, records in group_records(plan.records(*KINDS)).items()}
    reference = references(plan)
    return dict(sorted(found.items(), key=lambda item: item[1] not in reference))


def references(plan: Plan) -> list[Record]:
    name = plan.options(CryoemSettings).reference
    return [one for one in plan.records(*KINDS) if name and one.matches(parse_selector(name))]


def point_names(settings: CryoemSettings) -> list[str]:
    return [] if settings.model == "identical" else list(settings.points) or ["peak"]


def stack_paths(record: Record) -> list[str]:
    """The stacks behind a STAR file, found quickly, so that a changed one redoes the sample."""
    if extension(record.path) != ".star":
        return []
    from brainloom.areas.cryoem.particles import locate_stack

    try:
        names = set(re.findall(r"(?:^|\s)[\"']\d+@(.+?)[\"']|\d@(\S+)", read_text(record.path)))
    except InputError:
        return []
    places = (locate_stack((a or b).removesuffix(":mrcs"), record.path) for a, b in sorted(names))
    return [place for place in places if place]
