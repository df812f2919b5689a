"""A Cobaya input as an emulator sees it: its Boltzmann code, and the parameters that reach that."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from cobaya.log import LoggedError
from cobaya.model import Model
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.yaml import yaml_load_file

from ..cobaya_bridge.interfaces import emulator_of, k_max_asked
from ..cobaya_bridge.internals import dependencies_of, with_helpers
from ..cobaya_bridge.models import EMULATOR, cobaya_errors, model_of
from ..cobaya_bridge.own_camb import files_of_theory
from ..core.arrays import Bools, Floats
from ..core.errors import InputError, named
from ..cosmology.emulator import Box
from ..files.opening import existing, reading
from .exact import ExactCode, on_its_own
from .requests import POWER, data_stamps, definitions, needs_of, plain

#: The share of an unbounded prior that the box holds.
_FIVE_SIGMA = 1 - 6e-7
_MOST_AXES = 14
#: Under external priors: how many rows are drawn, and how many a point is tried with.
_DRAWS, _ROWS_TRIED = 10_000, 50


def _check_formulas(path: Path, model: Model) -> None:
    """Call each lambda once, as Cobaya finds a slip inside one only then."""
    with _formula_errors(path):
        point = _reference(path, model)
        inputs = model.parameterization.to_input(point)
        model.prior.logps_external(inputs)
        outputs = dict.fromkeys(model.parameterization.output_params(), 0.5)
        with suppress(ArithmeticError, ValueError):  # these outputs are made up
            model.parameterization.to_derived(outputs)


@contextmanager
def _formula_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (LoggedError, InputError):
        raise
    except Exception as error:
        raise InputError(
            f"{path}: a lambda under 'params' or 'prior' fails with {type(error).__name__}: "
            f"{error}. Mend it."
        ) from None


def _requests(model: Model, theory: Any) -> list[tuple[str, Any]]:
    asked = model.requested()[repr(theory)]
    if not isinstance(theory, BoltzmannBase):
        return asked
    # It has emptied the requests for power, and keeps them in a form of its own.
    return [(name, options) for name, options in asked if name not in POWER] + [
        (key[0], options | {"vars_pairs": key[2:]})
        for key, options in theory.requested().items()
        if key[0] == "Pk_grid"
    ]


@dataclass(frozen=True, eq=False)
class Chain:
    """A Cobaya input and its model.

    Attributes
    ----------
    path
        Its name in messages.
    box
        The range of each sampled parameter that reaches the Boltzmann `code`.
    settings
        All else that the code's results and their check depend on.
    reference
        A value of each sampled parameter that the prior allows.
    """

    path: Path
    info: dict[str, Any]
    model: Model
    box: Box
    code: ExactCode
    settings: dict[str, Any]
    reference: dict[str, float]

    @classmethod
    def read(cls, path: Path) -> Self:
        with cobaya_errors(path):
            with reading(path, "a Cobaya input"):
                info = yaml_load_file(str(existing(path)))
            if not isinstance(info, dict) or not info.get("likelihood"):
                raise InputError(f"{path} has no 'likelihood'. Name the input of a Cobaya chain.")
            model = model_of(info)
            _check_formulas(path, model)
        return cls._of(path, info, model)

    @classmethod
    def of_model(cls, model: Model, packages_path: str | None) -> Self:
        """That of a sampler's model, with any emulator replaced by the code that it stands for."""
        info: Any = model.info() | {"packages_path": packages_path}
        theories, path = info.get("theory") or {}, Path("the input")
        for entry in (*theories.values(), *info["likelihood"].values()):
            entry.pop("version", None)
        supplier = model.provider.requirement_providers.get(POWER[0])
        if supplier and emulator_of(model):
            info["theory"] = theories.pop(supplier.get_name())["code"] | theories
            with cobaya_errors(path):
                model = model_of(info)
        elif supplier:
            theories[supplier.get_name()] = on_its_own(theories[supplier.get_name()])
        return cls._of(path, info, model)

    @classmethod
    def _of(cls, path: Path, info: dict[str, Any], model: Model) -> Self:
        theory = _boltzmann_code(path, model)
        name, inputs = theory.get_name(), theory.get_attr_list_with_helpers("input_params")
        requests = [*_requests(model, theory), *((p, None) for p in theory.output_params)]
        with named(path):
            needs = needs_of(requests, {*theory.get_can_provide_params(), *theory.output_params})
        box, fixed = _box(path, model, name, inputs), model.parameterization.constant_params()
        code = ExactCode(
            {name: info["theory"][name] or None},
            {each: fixed.get(each) for each in inputs},
            replace(needs, k_max=max(needs.k_max, k_max_asked(model))),
            info.get("packages_path"),
        )
        settings = {
            "code": plain(code.code),
            "version": str(theory.get_version()),
            "inputs": code.inputs,
            "definitions": definitions(model, inputs, box.names),
            "data": data_stamps(model),
            "k_max_checked": True,
        }
        names = model.parameterization.sampled_params()
        reference = dict(zip(names, _reference(path, model), strict=True))
        return cls(path, info, model, box, code, settings, reference)

    @cached_property
    def axes(self) -> list[int]:
        """Where each parameter of the box is among the sampled ones."""
        return [list(self.reference).index(name) for name in self.box.names]

    def sampled_at(self, point: Floats) -> dict[str, float]:
        """All the sampled parameters, with those outside the box at their reference."""
        return self.reference | dict(zip(self.box.names, point, strict=True))

    @cached_property
    def is_cheap(self) -> Bools:
        """For each axis, whether the code's helpers, such as CAMB's transfers, are spared by it."""
        theory = self.model.theory[self.code.name]
        helpers = with_helpers(theory) - {theory}
        users = [set(self.model.sampled_dependence[name]) for name in self.box.names]
        return np.array([bool(helpers) and not helpers & each for each in users])

    def allowed_row(self, point: Floats) -> Floats | None:
        """A row of all the sampled parameters at this point, which the prior allows, if any is."""
        rows = self._allowed_rows.copy()
        rows[:, self.axes] = point
        return next((row for row in rows if _allows(self.model, row)), None)

    def scattered_rows(self, start: int = 0) -> Iterator[Floats]:
        """Such rows, whose points fill evenly what the prior allows, the same way every time."""
        rows = map(self.allowed_row, self.box.scattered()[start:])
        return (row for row in rows if row is not None)

    @cached_property
    def _allowed_rows(self) -> Floats:
        """An external prior may tie the other parameters to the box's, so it needs many."""
        reference = np.array([list(self.reference.values())])
        if not self.model.prior.external or len(self.axes) == len(self.reference):
            return reference
        return np.vstack([reference, *islice(_allowed_draws(self.model), _ROWS_TRIED)])

    def inputs_at(self, point: Floats) -> dict[str, float]:
        """The values of the code's own parameters at this point of the box."""
        values = self.model.parameterization.to_input(self.sampled_at(point))
        return {
            name: float(values[name]) for name, fixed in self.code.inputs.items() if fixed is None
        }

    def code_files(self) -> list[Path]:
        """The files of the Boltzmann code, and any that its options name."""
        options = [value for value in self.settings["code"].values() if isinstance(value, str)]
        named_files = [Path(name) for name in options if os.path.isfile(name)]
        return [*files_of_theory(self.model.theory[self.code.name]), *named_files]

    def emulated(self, table: Path) -> dict[str, Any]:
        """The same input, with an emulator in the place of the code."""
        entry = {EMULATOR: {"table": str(table), "code": self.code.code}}
        others = {n: each for n, each in self.info["theory"].items() if n != self.code.name}
        return self.info | {"theory": entry | others}


def _allows(model: Model, row: Floats) -> bool:
    return not model.prior.external or bool(np.isfinite(model.logprior(row)))


def _allowed_draws(model: Model) -> Iterator[Floats]:
    rng = np.random.default_rng(1)
    drawn = model.prior.sample(_DRAWS, ignore_external=True, random_state=rng)
    return (row for row in drawn if _allows(model, row))


def _reference(path: Path, model: Model) -> Floats:
    """The input's own, unless an external prior forbids that."""
    with suppress(InputError), cobaya_errors(path):
        rng = np.random.default_rng(1)
        return model.prior.reference(_ROWS_TRIED, warn_if_no_ref=False, random_state=rng)
    for row in _allowed_draws(model):
        return row
    raise InputError(
        f"{path}: its external priors forbid nearly all of the parameters' own ranges. "
        "Narrow those."
    )


def _boltzmann_code(path: Path, model: Model) -> Any:
    providers = model.provider.requirement_providers
    theory = next((providers[name] for name in POWER if name in providers), None)
    if theory is None or emulator_of(model):
        raise InputError(
            f"{path} asks no Boltzmann code for P(k). Name the input with CAMB or CLASS."
        )
    if others := dependencies_of(model, theory) - with_helpers(theory):
        raise InputError(
            f"{path}: {theory.get_name()} depends on {others.pop().get_name()}, which an "
            "emulator cannot follow. Run this chain as it is."
        )
    return theory


def _box(path: Path, model: Model, code_name: str, inputs: list[str]) -> Box:
    sampled = list(model.parameterization.sampled_params())
    reached = definitions(model, inputs, ())
    axes = [i for i, name in enumerate(sampled) if name in reached]
    if not 0 < len(axes) <= _MOST_AXES:
        raise InputError(
            f"{path}: {len(axes)} sampled parameters reach {code_name}. An emulator "
            f"takes from 1 to {_MOST_AXES}: free or fix some, or run this chain as it is."
        )
    with cobaya_errors(path):
        low, high = model.prior.bounds(confidence_for_unbounded=_FIVE_SIGMA)[axes].T
    return Box(tuple(sampled[i] for i in axes), low, high)
