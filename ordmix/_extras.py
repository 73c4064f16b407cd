"""Importing the libraries that are optional."""

import importlib
from types import ModuleType

from ordmix.exceptions import MissingExtraError

_PACKAGES = {"docx": "python-docx", "sklearn": "scikit-learn"}  # where pip has another name


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say that ``purpose`` needs it and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = _PACKAGES.get(module, module.replace("_", "-"))
        raise MissingExtraError(
            f"{purpose} needs {package}, of the extra ordmix[{extra}]. Install it "
            f"with: pip install {package}"
        ) from None
