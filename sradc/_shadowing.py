"""Noticing a user's file that Python would import in place of one of sradc's packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("core", "firmware_interface", "sim_backend", "hil")


def refuse_shadowed_packages() -> None:
    """Raise an `ImportError` that names the file or folder that is in the way."""
    for name in _PACKAGES:
        ours = Path(__file__).parents[1] / name / "__init__.py"
        found = _location_of(name)
        if found and ours.exists() and not (found.exists() and found.samefile(ours)):
            shadow = found.parent if found.name == "__init__.py" else found
            raise ImportError(
                f"{shadow} hides a part of sradc: Python imports it instead of sradc's package "
                f"{name!r}. Rename it, or run from another folder. sradc needs the names "
                f"{', '.join(_PACKAGES)} for itself",
                name=name,
                path=str(shadow),
            )


def _location_of(name: str) -> Path | None:
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = getattr(find_spec(name), "origin", None)
    return Path(origin) if origin else None
