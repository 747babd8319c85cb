"""Users' Python functions: loading them, and saying which one failed, and when."""

import ast
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from postlens.model.arrays import Array, require_finite
from postlens.model.errors import PostlensError


def load_function(path: Path, name: str) -> Callable[..., Any]:
    with blamed(f"Importing {path.name}"):
        function = getattr(_load_module(path.resolve()), name, None)
    if not callable(function):
        raise PostlensError(f"{path} has no function {name!r}.")
    return function


@cache
def _load_module(path: Path) -> ModuleType:
    sys.path.append(str(path.parent))  # for its neighbours; last, so that they shadow nothing
    spec = importlib.util.spec_from_file_location(f"postlens_plugin_{len(sys.modules)}", path)
    if spec is None or spec.loader is None:
        raise PostlensError(f"{path} is not a Python file.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Compiled afresh: cached bytecode goes by whole seconds and the size, and can miss a quick edit.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


def parse(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes(), str(path))
    except (SyntaxError, ValueError) as error:
        raise PostlensError(f"{path} is not valid Python: {error}.") from None


def imported_names(tree: ast.Module) -> Iterator[str]:
    """Every module that might be imported, at any depth of the code."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def import_closure(start: list[Path], root: Path, imports: Callable[[Path], list[str]]) -> list[Path]:
    """The files under `root` that `start` imports, directly or not, with `start` itself."""
    found, waiting = set(start), list(start)
    while waiting:
        for name in imports(waiting.pop()):
            base = root.joinpath(*name.split("."))
            for path in (base.with_name(base.name + ".py"), base / "__init__.py"):
                if path not in found and path.is_file():
                    found.add(path)
                    waiting.append(path)
    return sorted(found)


@contextmanager
def blamed(who: str, when: Callable[[], str] = str) -> Iterator[None]:
    """Turns whatever a user's code raises into one line, with the place in that code."""
    try:
        yield
    except PostlensError as error:
        if str(error).startswith(who):
            raise
        raise PostlensError(f"{who} failed{when()}: {error}") from error
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = str(Path(__file__).parents[1])
        theirs = [f for f in frames if not f.filename.startswith(ours) and "contextlib" not in f.filename]
        place = f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
        raise PostlensError(f"{who} raised {type(error).__name__}{when()}: {error}{place}") from error


def checked(function: Callable[..., Any], who: str, width: int, x: Array, *rest: Any, t: float | None = None) -> Array:
    """`function(x, *rest)`, which must be a tensor with a row of `width` for each row of x.

    A function of the time `t` must also be finite. An operator, which has none, checks that itself.
    """
    import torch

    when = "" if t is None else f" at t = {t:.4g}"
    with blamed(who, lambda: when):
        result = function(x, *rest)
    if not isinstance(result, torch.Tensor) or result.is_complex():
        raise PostlensError(f"{who} returned {type(result).__name__}{when}, where a real torch tensor is needed.")
    if t is None and width == 1 and result.shape == (len(x),):  # an operator's single reading
        result = result[:, None]
    if result.shape != (len(x), width):
        raise PostlensError(f"{who} returned the shape {tuple(result.shape)}{when}, where {(len(x), width)} is needed.")
    if t is not None:
        require_finite(result, x, f"{who} returned NaN or infinity{when}")
    return result.double()
