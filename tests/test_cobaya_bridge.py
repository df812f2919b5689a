"""`post` with our likelihood, and the refusal of a Cobaya whose internals have changed."""

import copy
import inspect
from types import SimpleNamespace

import cobaya
import pytest

from cobaya_nzsv import InputError
from cobaya_nzsv.cobaya_bridge import frames
from cobaya_nzsv.cobaya_bridge.internals import dependencies_of

SHEAR = "cobaya_nzsv.CosmicShear"


@pytest.fixture
def replacing(chain_input, tmp_path):
    """The input of `post` that gives a short chain's likelihood fewer points."""
    shear = chain_input["likelihood"][SHEAR]
    shear |= {"marginalisation": "none", "k_max": 20}
    chain_input["theory"] = {"stand_in.ScaledPower": chain_input["theory"]["stand_in.ScaledPower"]}
    chain_input["params"]["shear_chi2"] = None
    output, options = {"output": f"{tmp_path}/chain"}, {"max_samples": 4, "measure_speeds": False}
    cobaya.run(chain_input | output | {"sampler": {"mcmc": options}})
    added = {"likelihood": {SHEAR: copy.deepcopy(shear) | {"scale_cuts": {"xi_minus": False}}}}
    return output | {"post": {"suffix": "cut", "remove": {"likelihood": [SHEAR]}, "add": added}}


def edited(function, old, new):
    """One of Cobaya's functions, as a later release might write it."""
    source, names = inspect.getsource(function), dict(inspect.unwrap(function).__globals__)
    assert old in source
    exec(source.replace(old, new), names)
    return names[function.__name__]


def test_post_renews_a_derived_parameter(replacing):
    sample = cobaya.post(replacing)[1]["sample"]
    assert list(sample["shear_chi2"]) == pytest.approx(list(sample["chi2"]))


@pytest.mark.parametrize("variable", ["orig_params", "params_in", "info_in"])
def test_a_post_with_other_variables_is_refused(replacing, monkeypatch, variable):
    monkeypatch.setattr(frames, "post", edited(frames.post, variable, "renamed"))
    with pytest.raises(cobaya.LoggedError, match=f"cannot work with Cobaya.*{variable}"):
        frames.post(replacing)


def test_an_input_that_is_out_of_view_is_refused(monkeypatch):
    complete = frames.update_info

    def update_info(info):
        given, info = info, {}
        return complete(given)

    monkeypatch.setattr(frames, "update_info", update_info)
    frames._check_that_the_input_is_in_view.cache_clear()
    with pytest.raises(InputError, match="cannot see the input"):
        frames.entries_in_view()


def test_a_private_name_that_has_gone_is_named():
    with pytest.raises(InputError, match=r"'_dependencies' has gone.*pip install cobaya=="):
        dependencies_of(SimpleNamespace(), None)
