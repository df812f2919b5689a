"""What our Cobaya classes share: loud errors, rejected points, and a check on resumed inputs."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

from cobaya.log import LoggedError
from cobaya.theory import HelperTheory, Theory
from threadpoolctl import ThreadpoolController

from .. import __version__
from ..cobaya_bridge.class_power import extend_class_power
from ..cobaya_bridge.interfaces import ReadsFiles
from ..cobaya_bridge.own_camb import check_own_camb
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..core.fingerprints import file_digest, fingerprint
from ..cosmology.resolution import Resolution
from ..cosmology.tables import Cosmology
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


def check_bins(request: dict[str, Any] | None, nz: RedshiftDistributions, what: str) -> None:
    """Refuse an n(z) whose number of tomographic bins is not the `n_bins` that was asked for."""
    nz.check_bins((request or {}).get("n_bins", nz.n_bins), what)


class Component(Theory, ReadsFiles):
    """A subclass writes `set_up` and `compute`, and names its files in `input_files`.

    Cobaya turns most exceptions in ``calculate`` into zero likelihood without a word, which
    would cut the posterior unnoticed. Here only `RejectedPoint` does that, and it is logged.
    """

    _rejections = 0
    #: Options that came after the first release. They are left out of Cobaya's record unless they
    #: are set, as it would refuse to resume a chain whose components have gained one.
    _later_options: tuple[str, ...] = ()

    @classmethod
    def get_modified_defaults(cls, defaults: Any, input_options: Any = None) -> Any:
        unset = set(cls._later_options) - set(input_options or {})
        return {name: value for name, value in defaults.items() if name not in unset}

    def input_files(self) -> list[Any]:
        """The option values that may name a file which the result depends on."""
        return []

    def set_up(self) -> None:
        """Check the options and read the files."""

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        """Put one step's results in `state`."""
        raise NotImplementedError

    def initialize(self) -> None:
        for name in self._later_options:
            setattr(self, name, getattr(self, name, None))
        with user_errors(self.log):
            self.stamp_files()
            self.set_up()

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        with user_errors(self.log):
            check_own_camb(provider.model.theory.values())
        extend_class_power(provider.requirement_providers.get("Pk_grid"))

    def get_version(self) -> str:
        return __version__ + self._stamp

    def supplier(self, product: str) -> Any:
        """The component that provides a product, for what it knows before any step."""
        return self.provider.requirement_providers[product]

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: Any) -> bool:
        try:
            with user_errors(self.log), one_thread():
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

    def cosmology(self, resolution: Resolution) -> Cosmology:
        """The cosmology of this step. The point is rejected if it is not usable."""
        cosmology = provided_cosmology(self.provider, resolution)
        if fault := cosmology.fault():
            raise RejectedPoint(f"{fault} at {self.provider.params}")
        return cosmology

    def stamp_files(self, more: Iterable[Path] = ()) -> None:
        """Note the `input_files`, and any `more` that were found while reading them."""
        self._stamp = self._checked_stamp([*self.input_files(), *more])

    def _checked_stamp(self, given: list[Any]) -> str:
        """A suffix to the version, with digests of the input files' names and contents.

        Cobaya resumes if the YAML is unchanged, but it hands back the version that it stored.
        """
        files = [str(name) for name in _names_in(given) if Path(name).is_file()]
        self.stamped_files = list(map(Path, files))
        if not files:
            return ""
        names = f"+files{fingerprint(repr(files))[:8]}"
        stamp = f"{names}.sha{fingerprint(*map(file_digest, files))[:16]}"
        if names in str(self.version) and stamp not in str(self.version):
            raise InputError(
                f"{' or '.join(files)} has changed since this chain began. Restore the file, "
                "or start a new chain with --force."
            )
        return stamp


class SlowPart(Component, HelperTheory):
    """The work of a component that its own parameters do not affect.

    As a component apart, it is cached by Cobaya, and the sampler sees how fast the rest is.
    """

    def __init__(
        self, owner: Component, requirements: dict[str, Any], work: Callable[["SlowPart"], Any]
    ) -> None:
        super().__init__(
            name=f"{owner.get_name()}.slow", timing=bool(owner.timer), standalone=False
        )
        self._requirements, self._work = requirements, work

    def get_requirements(self) -> dict[str, Any]:
        return deepcopy(self._requirements)  # a Boltzmann code empties what it is given

    def get_can_provide(self) -> list[str]:
        return [self.get_name()]

    def compute(self, state: dict[str, Any], want_derived: bool, params: dict[str, Any]) -> None:
        state[self.get_name()] = self._work(self)

    def result(self) -> Any:
        return self.get_result(self.get_name())


def _names_in(value: object) -> list[str | Path]:
    """Of a file's name, a list of them, or a mapping with those under `file`."""
    if isinstance(value, list | tuple):
        return [name for item in value for name in _names_in(item)]
    if isinstance(value, dict):
        return _names_in(value.get("file"))
    return [value] if isinstance(value, str | Path) else []


def one_thread() -> Any:
    """Our matrices are small: BLAS threads gain little, and slow CAMB's by spinning afterwards."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
