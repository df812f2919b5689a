"""Making Cobaya's models, with its refusals as our own errors."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from cobaya.input import update_info
from cobaya.log import LoggedError
from cobaya.model import Model, get_model
from cobaya.yaml import InputImportError, InputSyntaxError

from ..core.errors import InputError

EMULATOR = "cobaya_nzsv.Emulator"


@contextmanager
def cobaya_errors(path: Path) -> Iterator[None]:
    """Cobaya's refusals as ours, and none of its notes."""
    before, hook = logging.root.manager.disable, sys.excepthook
    logging.disable(logging.CRITICAL)
    try:
        yield
    except (LoggedError, InputSyntaxError, InputImportError) as error:
        cause = " ".join(str(error).split())
        if "2002:merge" in cause:
            cause = "Cobaya cannot read YAML's merge key, '<<'. Write those options out."
        raise InputError(f"{path}: {cause} (Try it with: cobaya-run --test {path})") from None
    finally:
        logging.disable(before)
        sys.excepthook = hook


def model_of(info: dict[str, Any]) -> Model:
    return get_model({key: deepcopy(info[key]) for key in info.keys() - {"sampler", "output"}})


def bare_model(info: Any) -> Model:
    """As `model_of`, but without Cobaya's setting up of the log."""
    info = update_info({key: info[key] for key in info.keys() - {"sampler", "post"}})
    parts: Any = (info.get(name) for name in ("params", "likelihood", "prior", "theory"))
    return Model(*parts, packages_path=info.get("packages_path"), allow_renames=False)  # type: ignore[misc]
