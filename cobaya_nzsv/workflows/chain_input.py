"""The text of a Cobaya input. Every command that writes a new chain uses this."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template


@dataclass(frozen=True, kw_only=True)
class ChainInput:
    """It is put together as text, so that its comments reach the user.

    Attributes
    ----------
    heading
        The lines of the first comment.
    nonlinear
        CAMB's `halofit_version`.
    theories, options, sampler
        The lines of the theories after CAMB, of the `likelihood`, and of the sampler.
    params
        The block of parameters, already indented.
    """

    heading: Iterable[str]
    nonlinear: str
    theories: Iterable[str] = ()
    likelihood: str = "cobaya_nzsv.CosmicShear"
    options: Iterable[str]
    params: str
    sampler: Iterable[str] = ("cobaya_nzsv.FastSampler:",)
    output: str

    def __str__(self) -> str:
        return (
            f"{_prefixed('# ', self.heading)}"
            "theory:\n"
            "  camb:\n"
            f"    extra_args: {{halofit_version: {self.nonlinear}}}\n"
            f"{_prefixed('  ', self.theories)}\n"
            "likelihood:\n"
            f"  {self.likelihood}:\n"
            f"{_prefixed('    ', self.options)}\n"
            f"params:\n{self.params}\n"
            f"sampler:\n{_prefixed('  ', self.sampler)}\n"
            f"output: {self.output}\n"
        )


def ensemble_lines(options: Mapping[str, object], remark: str = "") -> list[str]:
    """The two theories that draw n(z) from a calibration. The `options` are NzEnsemble's."""
    remarks = [f"# {line}" for line in remark.splitlines()]
    own = [f"  {name}: {value}" for name, value in options.items()]
    return [*remarks, "cobaya_nzsv.SampleVariance:", "cobaya_nzsv.NzEnsemble:", *own]


def stored_params(name: str, **parts: str) -> str:
    """A block of parameters from the folder `params`, with any `parts` put in."""
    path = Path(__file__).parent / "params" / f"{name}.yaml"
    return Template(path.read_text(encoding="utf-8")).substitute(parts)


def output_of(input_file: Path) -> str:
    """Where the chain of an input goes."""
    return quoted(input_file.parent / "chains" / input_file.stem)


def quoted(name: object) -> str:
    return json.dumps(str(name), ensure_ascii=False)


def _prefixed(prefix: str, lines: Iterable[str]) -> str:
    return "".join(f"{prefix}{line}\n" for line in lines)
