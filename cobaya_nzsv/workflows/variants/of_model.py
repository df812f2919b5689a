"""The usual variants of the model: baryons, alignments and the errors of n(z)."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

from cobaya.model import Model

from ...cobaya_bridge.interfaces import GivesShear
from ...formats.shear_systematics import OF_ALIGNMENTS, WIDE_PRIORS, alignment_model, listed
from ...lensing.systematics.priors import normal_of
from ...resampling.sampler import DEFAULT_METHOD, METHODS_WITH_SAMPLE_VARIANCE
from .changes import REMOVE, Variant, joined, nested
from .of_data import Terms

log = logging.getLogger(__name__)

_OF_BARYONS = "HMCode_"
_ONLY_OF_TATT = sorted(WIDE_PRIORS["tatt"].keys() - WIDE_PRIORS["nla"].keys())
Info = Mapping[str, Any]


def of_model(info: Info, model: Model, terms: Terms) -> Iterator[Variant]:
    sampled = list(model.parameterization.sampled_params())
    for name in WIDE_PRIORS:
        each = (_alignments(name, info, place, term, sampled) for place, term in terms.items())
        if change := joined(*each):
            yield Variant(name, f"{name.upper()} alignments", change)
    if change := _without_baryons(info):
        yield Variant("no_baryons", "no baryons", change)
    if change := _nz_fixed(info, model, terms):
        yield Variant("nz_fixed", "n(z) fixed", change)
    if change := _nz_drawn(info, terms, in_full=False):
        yield Variant("nz_shot_noise", "n(z) with shot noise only", change)
    if change := _nz_drawn(info, terms, in_full=True):
        yield Variant("nz_in_full", "n(z) with all its errors", change)


def _alignments(
    name: str, info: Info, place: tuple[str, ...], term: GivesShear, sampled: list[str]
) -> dict[str, Any]:
    """The parameters that both models have keep their priors. The new ones get wide priors."""
    prefix, old = term.own(""), alignment_model(term.alignments)
    free = {n.removeprefix(prefix) for n in term.parameters if n in sampled}
    if old == name and any(n.startswith("A_IA") for n in free):
        return {}
    given = [n.removeprefix(prefix) for n in info.get("params") or () if n.startswith(prefix)]
    options: dict[str, Any] = {"alignments": name}
    if old == "halo_mass":  # its amplitude means something else
        free, ended = set(), [n for n in given if n.startswith(OF_ALIGNMENTS)]
        options |= _without_priors(info, place, OF_ALIGNMENTS)
    elif name == "tatt":  # it has no amplitude for each bin
        ended = [n for n in given if n.startswith("A_IA_") and n[-1].isdigit()]
    else:
        ended = [n for n in given if n in _ONLY_OF_TATT]
        options |= _without_priors(info, place, tuple(_ONLY_OF_TATT))
    needed = ["A_IA", *_ONLY_OF_TATT * (name == "tatt")]
    params = dict.fromkeys(ended, REMOVE) | {
        n: WIDE_PRIORS[name][n] for n in needed if free.isdisjoint({n, normal_of(n)})
    }
    own_params = {prefix + n: entry for n, entry in params.items()}
    return joined(nested(("likelihood", *place), options), {"params": own_params})


def _without_priors(info: Info, place: tuple[str, ...], stems: tuple[str, ...]) -> dict[str, Any]:
    """The input's own `priors`, less each that is only on parameters with these stems."""
    options = info["likelihood"]
    for key in place:
        options = options.get(key) or {}
    priors = listed(options.get("priors"))
    kept = [p for p in priors if not all(n.startswith(stems) for n in listed(p["parameters"]))]
    return {} if kept == priors else {"priors": kept or REMOVE}


def _without_baryons(info: Info) -> dict[str, Any]:
    """The defaults of HMcode's earlier versions are those of dark matter alone."""
    if "camb" not in info["theory"]:
        log.info("There is no variant without baryons, which needs 'camb' as the theory.")
        return {}
    settings = (info["theory"]["camb"] or {}).get("extra_args") or {}
    own = {name: REMOVE for name in settings if name.startswith(_OF_BARYONS)}
    if settings.get("halofit_version") == "mead2020_feedback":
        own["halofit_version"] = "mead2020"
    params = {name: REMOVE for name in info.get("params") or () if name.startswith(_OF_BARYONS)}
    theory = nested(("theory", "camb", "extra_args"), own) if own else {}
    return theory | ({"params": params} if params else {})


def _nz_fixed(info: Info, model: Model, terms: Terms) -> dict[str, Any]:
    priors = dict(zip(model.parameterization.sampled_params(), model.prior.pdf, strict=True))
    changes = []
    for place, term in terms.items():
        if not (theory := term.nz_theory):
            continue
        if term.marginalisation == "sampled" and theory.is_smooth:  # it keeps any mean shift
            held = {n: float(priors[n].median()) for n in theory.parameters if n in priors}
            changes += [{"params": held}] * bool(held)
            continue
        ended = [*theory.parameters, term.own("nz_ess")]
        changes += [
            nested(("likelihood", *place, "marginalisation"), "none"),
            {"params": dict.fromkeys(ended, REMOVE)},
            {
                "theory": dict.fromkeys(
                    _entries(info["theory"], "NzParameters", term.survey), REMOVE
                )
            },
        ]
    return joined(*changes, _unshared(info)) if changes else {}


def _nz_drawn(info: Info, terms: Terms, *, in_full: bool) -> dict[str, Any]:
    changes = []
    for place, term in terms.items():
        is_fixed, at = term.nz_theory is None, ("likelihood", *place, "marginalisation")
        ensembles = _entries(info["theory"], "NzEnsemble", term.survey)
        if is_fixed and in_full and not ensembles and getattr(term, "shifts", None):
            changes.append(nested(at, "sampled"))
        for name, options in ensembles.items():
            is_drawn = bool(options.get("calibration") or options.get("histograms"))
            method = str(options.get("method") or DEFAULT_METHOD).lower()
            is_full = not is_drawn or method in METHODS_WITH_SAMPLE_VARIANCE
            if is_drawn and is_full != in_full:
                changes.append(
                    nested(("theory", name, "method"), "correlated" if in_full else "dir")
                )
            if is_fixed and (is_drawn or in_full):
                changes.append(nested(at, "analytic"))
            if is_drawn and in_full and changes and not _entries(info["theory"], "SampleVariance"):
                changes.append({"theory": {"cobaya_nzsv.SampleVariance": None}})
    return joined(*changes, {} if in_full else _unshared(info)) if changes else {}


def _unshared(info: Info) -> dict[str, Any]:
    """Without sample variance, surveys have no field in common."""
    return {"likelihood": dict.fromkeys(_entries(info["likelihood"], "SharedField"), REMOVE)}


def _entries(block: Info, kind: str, survey: str | None = None) -> dict[str, Any]:
    """The options of a survey's components of one class."""
    entries = {name: options or {} for name, options in block.items()}
    return {
        name: options
        for name, options in entries.items()
        if isinstance(options, Mapping)
        and str(options.get("class") or name).endswith(kind)
        and options.get("survey") == survey
    }
