"""Several chains side by side: ΔS8 for variants of the first, and tension for independent ones."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .findings import Findings
from .sharing import is_variant, shared_data
from .shift_scatter import expected_scatter, with_samples
from .tension import Samples, Tension, tension

SPACES = {"S8": ["S8"], "S8, omegam": ["S8", "omegam"]}
#: With more chains than this, only the pairs that hold the first are compared.
_MOST_IN_PAIRS = 6
_SUSPICIOUS_RATIO = 3.0


@dataclass(frozen=True)
class Difference:
    """A variant's mean S8 less the first chain's, and the `scatter` that is expected of that."""

    shift: float
    scatter: float | None


@dataclass(frozen=True, eq=False)
class SideBySide:
    chains: list[Findings]

    @cached_property
    def variants(self) -> list[Findings]:
        first, *others = self.chains
        return [each for each in others if is_variant(each, first)]

    @cached_property
    def differences(self) -> dict[str, Difference]:
        first = self.chains[0]
        return {
            each.name: _difference(each, first)
            for each in self.variants
            if "S8" in each.parameters and "S8" in first.parameters
        }

    @cached_property
    def shared(self) -> dict[tuple[Findings, Findings], list[str]]:
        """The data that each pair has in common. A variant is in no pair."""
        chains = [c for c in self.chains if c not in self.variants and "S8" in c.parameters]
        pairs = list(combinations(chains, 2))
        pairs = pairs if len(chains) <= _MOST_IN_PAIRS else pairs[: len(chains) - 1]
        return {pair: shared_data(*pair) for pair in pairs}

    @cached_property
    def tensions(self) -> dict[tuple[str, str], dict[str, Tension]]:
        """A blind page has none, as a tension with a known result gives its own away."""
        return {
            (first.name, second.name): _tensions(first, second)
            for (first, second), shared in self.shared.items()
            if not (shared or first.blind)
        }

    @cached_property
    def warnings(self) -> list[str]:
        """Each is told once, after the names of all the chains that it is about."""
        about = defaultdict(list)
        for each in self.chains:
            for warning in each.warnings:
                about[warning].append(each.name)
        for name, found in self.differences.items():
            if found.scatter and abs(found.shift) > _SUSPICIOUS_RATIO * found.scatter:
                warning = (
                    f"Its S8 differs from that of {self.chains[0].name} by more than "
                    f"{_SUSPICIOUS_RATIO:g} times the expected scatter, so that shift is not noise."
                )
                about[warning].append(name)
        return [f"{'; '.join(names)}: {warning}" for warning, names in about.items()]


def _difference(found: Findings, first: Findings) -> Difference:
    means, errors = np.transpose([each.chain.mean_and_error("S8") for each in (found, first)])
    shift = float(means[0] - means[1])
    assert found.refit.estimate and first.refit.estimate
    if (linear := expected_scatter(found.refit.estimate, first.refit.estimate)) is None:
        return Difference(shift, None)
    effective = np.array([each.convergence.effective_samples for each in (found, first)])
    return Difference(shift, with_samples(linear, errors, effective))


def _tensions(first: Findings, second: Findings) -> dict[str, Tension]:
    return {
        space: tension(_samples(first, names), _samples(second, names))
        for space, names in SPACES.items()
        if all(name in first.parameters and name in second.parameters for name in names)
    }


def _samples(found: Findings, names: list[str]) -> Samples:
    effective = found.convergence.effective_samples
    return Samples(found.chain.values(names), found.chain.weights, effective)
