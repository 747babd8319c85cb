"""When, why and how a diffusion posterior sampler fails. The names in `__all__` are the public API."""

from typing import TYPE_CHECKING, Any

from postlens.model.errors import PostlensError, PostlensWarning

if TYPE_CHECKING:
    from postlens.api import diagnose, open_results, plan, posterior

__all__ = ["PostlensError", "PostlensWarning", "diagnose", "open_results", "plan", "posterior"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Every job imports this package, and should not pay for xarray and pydantic.
    if name in __all__:
        from postlens import api

        return getattr(api, name)
    raise AttributeError(f"module 'postlens' has no attribute {name!r}")
