"""A hash of the package code that a script runs, so that editing that code redoes its rule."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from brainloom.bundle import PACKAGE, RESOURCES, WORKFLOW

# Their code decides how work is launched and reported, not what comes out of it.
_IGNORED = ("brainloom.errors", "brainloom.pipeline.job", "brainloom.bundle", "brainloom.threads")


@cache
def script_fingerprint(script: str, *resources: str) -> str:
    """Follow the script's imports through the package. Comments and docstrings do not count."""
    pending, digests = [WORKFLOW / "scripts" / script], {}
    while pending:
        path = pending.pop()
        if path not in digests:
            digests[path], imported = _parse(path)
            pending += imported
    static = [(RESOURCES / name).read_bytes() for name in resources]
    return hashlib.sha256(b"".join([*sorted(digests.values()), *static])).hexdigest()[:16]


@cache
def _parse(path: Path) -> tuple[bytes, tuple[Path, ...]]:
    tree = ast.parse(path.read_bytes())
    modules = []
    # What is imported for annotations alone does not run.
    tree.body = [n for n in tree.body if not (isinstance(n, ast.If) and _for_types(n))]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = node.module or ""
            if node.level:
                package = path.parents[node.level - 1].relative_to(PACKAGE.parent).parts
                base = ".".join(filter(None, [*package, base]))
            for alias in node.names:
                modules.append(f"{base}.{alias.name}" if _source(f"{base}.{alias.name}") else base)
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:] or [ast.Pass()]
    sources = (_source(name) for name in modules if name not in _IGNORED)
    return hashlib.sha256(ast.unparse(tree).encode()).digest(), tuple(filter(None, sources))


def _for_types(block: ast.If) -> bool:
    return isinstance(block.test, ast.Name) and block.test.id == "TYPE_CHECKING"


@cache
def _source(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "brainloom" or not parts:
        return None
    base = PACKAGE.joinpath(*parts)
    # A lazy package lists its imports in the stub.
    candidates = (base.with_suffix(".py"), base / "__init__.pyi", base / "__init__.py")
    return next((path for path in candidates if path.is_file()), None)
