"""Settings as a job sees them: the checked values, by attribute, without the cost of pydantic.

Annotate them with their `Options` class, imported under `TYPE_CHECKING`, and mypy checks each use.
"""

from collections.abc import Mapping
from typing import Any


class _Values(dict[str, Any]):
    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"The rule does not pass the setting '{name}'.") from None


def as_settings(values: Mapping[str, Any]) -> Any:
    """Plain values, such as a rule's `params.settings` or a sidecar's `Settings`."""
    return _Values({k: as_settings(v) if isinstance(v, Mapping) else v for k, v in values.items()})
