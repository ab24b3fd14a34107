"""Columns that are numbered positions along something, such as cca_01 to cca_93 along a tract."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainloom.arrays import Array

_FEWEST_POSITIONS = 5


@dataclass(frozen=True)
class Profile:
    name: str
    features: Array  # their numbers in the measure, in the order of the positions
    positions: Array


def find_profiles(names: Sequence[str]) -> list[Profile]:
    """Sets of names that differ only in a final number, and mostly count up by one."""
    numbered: dict[str, dict[int, int]] = {}
    for feature, name in enumerate(names):
        if match := re.fullmatch(r"(.*?)(\d{1,6})", name):
            numbered.setdefault(match[1], {})[int(match[2])] = feature
    profiles = []
    for stem, features in numbered.items():
        positions = np.array(sorted(features))
        if len(positions) >= _FEWEST_POSITIONS and np.mean(np.diff(positions) == 1) >= 0.8:
            order = np.array([features[position] for position in positions])
            profiles.append(Profile(stem.rstrip("_-. "), order, positions))
    return profiles


def neighbours_along(profiles: Sequence[Profile]) -> Array:
    """[pairs, 2]: the features at successive positions."""
    pairs = [np.empty((0, 2), int)]
    for profile in profiles:
        successive = np.column_stack([profile.features[:-1], profile.features[1:]])
        pairs.append(successive[np.diff(profile.positions) == 1])
    return np.vstack(pairs)
