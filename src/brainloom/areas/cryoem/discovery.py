"""Particle images in a folder tree: sub-*/[ses-*/]cryoem/sub-*_particles.star, or .mrcs."""

from collections.abc import Iterator

from brainloom.io.records import RUN_ENTITIES, UNREAD, Record
from brainloom.io.tree import Tree


def find_particles(tree: Tree) -> Iterator[Record]:
    found = list(tree.files("particles"))
    described = {file.entities["sub"] for file in found if file.extension == ".star"}
    for file in found:
        # Where a sample has a STAR file, its stacks are the ones that the file names.
        bare = file.extension == ".mrcs" and file.entities["sub"] not in described
        entities = {key: file.entities[key] for key in RUN_ENTITIES if key in file.entities}
        record = Record(file.entities["sub"], "particles", file.path, entities)
        if bare or file.extension == ".star":
            yield record
        elif file.extension != ".json" and file.entities["sub"] not in described:
            yield record.leave_out(
                f"{UNREAD}particles come as .star or .mrcs, not {file.extension}"
            )
