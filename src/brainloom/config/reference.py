"""The commented config and the reference page, both derived from the settings' definitions."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from brainloom.config.base import Options
from brainloom.config.loading import nested_section

_RESERVED = ("yes", "no", "on", "off", "true", "false", "null")
_TYPE_WORDS = {"string": "text", "boolean": "true or false", "object": "mapping"}


def _unit(field: FieldInfo) -> str:
    extra = field.json_schema_extra
    return str(extra["unit"]) if isinstance(extra, dict) else ""


def _value(value: Any) -> str:
    plain = isinstance(value, str) and value.isidentifier() and value.lower() not in _RESERVED
    return value if plain else json.dumps(value, ensure_ascii=False)


def commented_config(model: type[Options], values: Mapping[str, Any] | None = None) -> str:
    """Every option with its help. Defaults are commented out; `values` are filled in."""
    return "\n".join(_config_lines(model, values or {}, "", live=True)).strip() + "\n"


def _config_lines(
    model: type[Options], values: Mapping[str, Any], indent: str, live: bool
) -> Iterator[str]:
    for name, field in model.model_fields.items():
        inner = nested_section(field.annotation)
        text = f"{field.description} [{_unit(field)}]" if _unit(field) else str(field.description)
        yield from ([""] if inner or not indent else [])
        yield from (f"{indent}## {line}" for line in textwrap.wrap(text, 96 - len(indent)))
        if inner:
            on = live and (field.default_factory is not None or name in values)
            yield f"{indent}{'' if on else '# '}{name}:"
            yield from _config_lines(inner, values.get(name, {}), indent + "  ", on)
        elif name in values:
            yield f"{indent}{name}: {_value(values[name])}"
        else:
            yield f"{indent}# {name}: {_value(field.default)}"


def reference_tables(model: type[Options], name: str = "") -> str:
    """Markdown: one table of options per section."""
    title = f"`{name}`" if name else "Global keys"
    lines = [f"## {title}", "", " ".join((model.__doc__ or "").split()), ""]
    lines += ["| Key | Type | Default | Meaning |", "| --- | --- | --- | --- |"]
    below = []
    for key, field in model.model_fields.items():
        if inner := nested_section(field.annotation):
            below.append(reference_tables(inner, f"{name}.{key}".lstrip(".")))
            continue
        annotation: Any = field.annotation
        kind = _type_words(TypeAdapter(annotation).json_schema())
        kind += f" ({_unit(field)})" if _unit(field) else ""
        text = str(field.description).replace("*", r"\*").replace("|", r"\|")
        lines.append(f"| `{key}` | {kind} | `{_value(field.default)}` | {text} |")
    return "\n".join([*lines, "", *below])


def _type_words(schema: Mapping[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_type_words(one) for one in schema["anyOf"] if one.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    if schema.get("type") == "array":
        return f"list of {_type_words(schema.get('items') or schema['prefixItems'][0])}"
    kind = str(schema.get("type", "object"))
    return _TYPE_WORDS.get(kind, kind)
