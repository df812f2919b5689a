"""A Cobaya input as `nzsv emulate` sees it, and the inputs that it writes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from cobaya.model import Model
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.yaml import yaml_dump, yaml_load_file

from ..cobaya_bridge.models import EMULATOR, cobaya_errors, model_of
from ..core.arrays import Floats
from ..core.errors import InputError, named
from ..cosmology.emulator import Box
from ..files.opening import existing, reading
from .exact import ExactCode, on_its_own
from .requests import POWER, data_stamps, definitions, needs_of, plain

_FIVE_SIGMA = 1 - 6e-7
_MOST_AXES = 14


def _check_formulas(path: Path, model: Model) -> None:
    """Cobaya finds a slip inside a lambda only when it calls it."""
    point = model.prior.reference(
        10_000, warn_if_no_ref=False, warn_if_tries=np.inf, random_state=1
    )
    with _formula_errors(path):
        inputs = model.parameterization.to_input(point)
        model.prior.logps_external(inputs)
        outputs = dict.fromkeys(model.parameterization.output_params(), 0.5)
        with suppress(ArithmeticError, ValueError):  # these outputs are made up
            model.parameterization.to_derived(outputs)


@contextmanager
def _formula_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except LoggedError:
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


class Chain:
    """Its Boltzmann `code`, the `box` of the parameters that reach it, and the `settings`."""

    @classmethod
    def read(cls, path: Path) -> "Chain":
        with cobaya_errors(path):
            with reading(path, "a Cobaya input"):
                info = yaml_load_file(str(existing(path)))
            if not isinstance(info, dict) or not info.get("likelihood"):
                raise InputError(f"{path} has no 'likelihood'. Name the input of a Cobaya chain.")
            model = model_of(info)
            _check_formulas(path, model)
        return cls(path, info, model)

    @classmethod
    def of_model(cls, model: Model, packages_path: str | None) -> "Chain":
        """If it runs on an emulator, the chain is that on the emulator's own code."""
        info: Any = model.info() | {"packages_path": packages_path}
        theories, path = info.get("theory") or {}, Path("the input")
        for entry in (*theories.values(), *info["likelihood"].values()):
            entry.pop("version", None)
        supplier = model.provider.requirement_providers.get(POWER[0])
        if type(supplier).__name__ == "Emulator":
            info["theory"] = theories.pop(supplier.get_name())["code"] | theories  # type: ignore[union-attr]
            with cobaya_errors(path):
                model = model_of(info)
        elif supplier:
            theories[supplier.get_name()] = on_its_own(theories[supplier.get_name()])
        return cls(path, info, model)

    def __init__(self, path: Path, info: dict[str, Any], model: Model) -> None:
        """`path` names it in messages."""
        self.path, self.info, self.model = path, info, model
        theory = self._boltzmann_code()
        self._name, inputs = theory.get_name(), theory.get_attr_list_with_helpers("input_params")
        requests = [*_requests(model, theory), *((p, None) for p in theory.output_params)]
        with named(path):
            needs = needs_of(requests, {*theory.get_can_provide_params(), *theory.output_params})
        # Our components may have raised it since Cobaya took their requests.
        k_max = max(getattr(each, "k_max_asked", needs.k_max) for each in model.components)
        needs = replace(needs, k_max=k_max)
        self.box = self._box(inputs)
        fixed = model.parameterization.constant_params()
        self.code = ExactCode(
            {self._name: self.info["theory"][self._name] or None},
            {name: fixed.get(name) for name in inputs},
            needs,
            self.info.get("packages_path"),
        )
        self.settings = {
            "code": plain(self.code.code),
            "version": str(theory.get_version()),
            "inputs": self.code.inputs,
            "definitions": definitions(model, inputs, self.box.names),
            "data": data_stamps(model),
            "k_max_checked": True,
        }
        self.reference = dict(
            zip(
                model.parameterization.sampled_params(),
                model.prior.reference(
                    10_000, warn_if_no_ref=False, random_state=np.random.default_rng(1)
                ),
                strict=True,
            )
        )

    def _boltzmann_code(self) -> Any:
        providers = self.model.provider.requirement_providers
        theory = next((providers[name] for name in POWER if name in providers), None)
        if theory is None or type(theory).__name__ == "Emulator":
            raise InputError(
                f"{self.path} asks no Boltzmann code for P(k). Name the input with CAMB or CLASS."
            )
        family = {theory, *theory._helpers.values()}
        if others := self.model._dependencies[theory] - family:
            raise InputError(
                f"{self.path}: {theory.get_name()} depends on {others.pop().get_name()}, which an "
                "emulator cannot follow. Run this chain as it is."
            )
        return theory

    def _box(self, inputs: list[str]) -> Box:
        sampled = list(self.model.parameterization.sampled_params())
        reached = definitions(self.model, inputs, ())
        axes = [i for i, name in enumerate(sampled) if name in reached]
        if not 0 < len(axes) <= _MOST_AXES:
            raise InputError(
                f"{self.path}: {len(axes)} sampled parameters reach {self._name}. An emulator "
                f"takes from 1 to {_MOST_AXES}: free or fix some, or run this chain as it is."
            )
        with cobaya_errors(self.path):
            low, high = self.model.prior.bounds(confidence_for_unbounded=_FIVE_SIGMA)[axes].T
        return Box(tuple(sampled[i] for i in axes), low, high)

    def sampled_at(self, point: Floats) -> dict[str, float]:
        """All the sampled parameters, with those outside the box at their reference."""
        return self.reference | dict(zip(self.box.names, point, strict=True))

    def allows(self, point: Floats) -> bool:
        """Whether the prior does, with any external ones."""
        return bool(np.isfinite(self.model.logprior(self.sampled_at(point))))

    def inputs_at(self, point: Floats) -> dict[str, float]:
        """The code's own parameters."""
        values = self.model.parameterization.to_input(self.sampled_at(point))
        return {
            name: float(values[name]) for name, fixed in self.code.inputs.items() if fixed is None
        }

    def emulated(self, table: Path) -> dict[str, Any]:
        """The same input, with an emulator in the place of the code."""
        entry = {EMULATOR: {"table": str(table), "code": self.code.code}}
        theory = {name: each for name, each in self.info["theory"].items() if name != self._name}
        return self.info | {"theory": entry | theory}

    def texts(self, output: Path, table: Path, check: Path) -> tuple[str, str]:
        """The input for the fast chain, and that for reweighting it with the code itself."""
        old = Path(self.info.get("output") or output.parent / "chains" / "x")
        prefix = str(old.with_name(output.stem + "_emulated" * (old.name == output.stem)))
        info = self.emulated(table) | {"output": prefix}
        if "cobaya_nzsv.FastSampler" in (info.get("sampler") or ()):  # which needs no table
            info["sampler"] = {"mcmc": {"drag": True, "Rminus1_stop": 0.02}}
        fast = (
            f"# {self.path}, on an emulator of {self._name}. Run: cobaya-run {output}\n"
            f"# Then check the result: cobaya-run {check}\n"
        ) + yaml_dump(info)
        post = {
            "suffix": "exact",
            "skip": 0.3,
            "thin": 100,
            "remove": {"theory": [EMULATOR], "likelihood": list(self.info["likelihood"])},
            "add": {"theory": self.code.code, "likelihood": self.info["likelihood"]},
        }
        remark = (
            f"# Reweights the chain of {output} with {self._name} itself.\n"
            "# Set 'thin' to leave a few hundred points.\n"
        )
        return fast, remark + yaml_dump({"output": prefix, "post": post})
