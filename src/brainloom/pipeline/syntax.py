"""What a statement does, without its wording."""

import ast
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass

# What these are given is only shown to the user.
_MESSENGERS = {"InputError", "warn", "tell", "say"}
_LOG_LEVELS = {"info", "warning", "error"}
_SENTENCE = re.compile(r"(\S+ ){3,}\S*[\w)'}%]\. ?")
_UNSEEN = {"ctx", "kind", "returns", "type_comment"}


@dataclass(frozen=True)
class Essence:
    digest: bytes
    with_sentences: bytes  # a digest in which text that reads as a sentence counts too
    names: frozenset[str]  # those that it uses, such as `np.linalg.eigh`


def essence_of(statement: ast.stmt, imports: Mapping[str, str]) -> Essence:
    reader = _Reader(imports)
    reader.read(statement)
    digest = hashlib.sha256("\0".join(reader.tokens).encode())
    plain = digest.digest()
    digest.update("\0".join(reader.sentences).encode())
    return Essence(plain, digest.digest(), frozenset(reader.names))


class _Reader:
    def __init__(self, imports: Mapping[str, str]) -> None:
        self._imports = imports
        self.tokens: list[str] = []
        self.sentences: list[str] = []
        self.names: set[str] = set()

    def read(self, node: object) -> None:
        if isinstance(node, list):
            for item in node:
                self.read(item)
            self.tokens.append("]")
        elif not isinstance(node, ast.AST):
            self.tokens.append(repr(node))
        elif isinstance(node, ast.Name | ast.Attribute) and (dotted := _dotted(node)):
            self.names.add(dotted)
            first, dot, rest = dotted.partition(".")
            self.tokens.append(self._imports.get(first, first) + dot + rest)
        elif isinstance(node, ast.Call) and _is_message(node):
            self.tokens.append("message")
        elif isinstance(node, ast.Constant | ast.JoinedStr) and _SENTENCE.fullmatch(_text(node)):
            self.sentences.append(_text(node))
            parts = getattr(node, "values", [])
            self.read([part for part in parts if isinstance(part, ast.FormattedValue)])
        elif not _is_docstring(node):
            self._read_fields(node)

    def _read_fields(self, node: ast.AST) -> None:
        self.tokens.append(type(node).__name__)
        for name, value in ast.iter_fields(node):
            is_annotation = name == "annotation" and isinstance(node, ast.arg)
            # Newer versions of Python add fields, which are empty in older code.
            if name not in _UNSEEN and not is_annotation and value not in (None, []):
                self.tokens.append(name)
                self.read(value)


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Attribute):
        owner = _dotted(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _is_message(call: ast.Call) -> bool:
    *owners, name = (_dotted(call.func) or "").split(".")
    return name in _MESSENGERS or (name in _LOG_LEVELS and owners[-1:] == ["log"])


def _is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _text(node: ast.AST) -> str:
    if isinstance(node, ast.JoinedStr):
        return "".join(_text(part) or "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
