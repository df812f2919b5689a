"""What our Cobaya classes share: loud errors, rejected points, and checksums of inputs."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from cobaya.log import LoggedError
from cobaya.theory import Theory

from .. import __version__
from ..cosmology import Cosmology
from ..errors import InputError
from .boltzmann import provided_cosmology

_REJECTIONS_LOGGED = 10


class RejectedPoint(Exception):
    """These parameters have zero likelihood, for the reason given. The chain goes on."""


@contextmanager
def user_errors(log: logging.Logger) -> Iterator[None]:
    """Turn a user's mistake into the error that Cobaya reports without a traceback."""
    try:
        yield
    except InputError as error:
        raise LoggedError(log, "%s", error) from None


class Component(Theory):
    """A subclass writes `set_up` and `compute`, and names its files in `input_files`.

    Cobaya turns most exceptions in ``calculate`` into zero likelihood without a word, which
    would cut the posterior unnoticed. Here only `RejectedPoint` does that, and it is logged.
    """

    input_checksums: dict[str, str] | None
    _at_resume_prefer_old: ClassVar[list[str]] = ["input_checksums"]
    _rejections = 0

    @classmethod
    def input_files(cls, options: Mapping[str, Any]) -> list[Any]:
        """The option values that may name a file which the result depends on."""
        return []

    def set_up(self) -> None:
        """Check the options and read the files."""

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        """Put one step's results in `state`."""
        raise NotImplementedError

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        return {**defaults, "input_checksums": _checksums(cls.input_files(input_options or {}))}

    def initialize(self) -> None:
        with user_errors(self.log):
            self._refuse_changed_inputs()
            self.set_up()

    def get_version(self) -> str:
        return __version__

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> bool:
        try:
            with user_errors(self.log):
                self.compute(state, want_derived, params)
        except RejectedPoint as reason:
            self._rejections += 1
            count = self._rejections
            if count <= _REJECTIONS_LOGGED or count & (count - 1) == 0:
                self.log.warning("Point rejected (%d so far): %s.", count, reason)
            return False
        except LoggedError:
            raise
        except Exception as error:
            self.log.exception("Unexpected error at %r", self.provider.params)
            raise LoggedError(self.log, "%s: %s", type(error).__name__, error) from error
        return True

    def cosmology(self, z_max: float) -> Cosmology:
        """The cosmology of this step. The point is rejected if it is not usable."""
        cosmology = provided_cosmology(self.provider, z_max)
        if fault := cosmology.fault():
            raise RejectedPoint(f"{fault} at {self.provider.params}")
        return cosmology

    def _refuse_changed_inputs(self) -> None:
        for name, checksum in _checksums(self.input_files(vars(self))).items():
            if (self.input_checksums or {}).get(name, checksum) != checksum:
                raise InputError(
                    f"{name} has changed since this chain began. Restore the file, or start "
                    "a new chain with --force."
                )


def _checksums(names: list[Any]) -> dict[str, str]:
    checksums = {}
    for name in names:
        if isinstance(name, str | Path) and Path(name).is_file():
            with open(name, "rb") as file:
                checksums[str(name)] = "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
    return checksums
