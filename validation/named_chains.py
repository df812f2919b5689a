"""The inputs of the named surveys' chains, and where those chains are kept."""

from pathlib import Path
from typing import Any

from cobaya.yaml import yaml_load, yaml_load_file

from cobaya_nzsv.workflows.analyses import ANALYSES, analysis_text

from .common import CACHE, ROOT, SHARED
from .euclid_size import euclid_input

FOLDER = CACHE / "sampler"


#: yaml/combined_probes.yaml, by what its wa is.
COMBINED = {"combined_w": 0, "combined_w0_wa": {"prior": [-3, 2], "ref": -0.5}}


def input_of(name: str) -> dict[str, Any]:
    """A named survey, combined probes, `euclid` or a file of yaml/, on the public data."""
    if name in ANALYSES:
        info = yaml_load(analysis_text(name, Path("chain.yaml"), None, SHARED / "data"))
    elif name in COMBINED:
        info = yaml_load_file(str(ROOT / "yaml/combined_probes.yaml"))
        info["packages_path"], info["params"]["wa"] = str(SHARED / "data/packages"), COMBINED[name]
        info["likelihood"]["cobaya_nzsv.KidsLegacy"] = {"path": str(SHARED / "data")}
    elif name == "euclid":
        info = euclid_input()
    else:
        text = (ROOT / f"yaml/{name}.yaml").read_text()
        info = yaml_load(text.replace("downloads/", f"{SHARED}/data/"))
    sampler = {"cobaya_nzsv.FastSampler": {"seed": 1}}
    return info | {"sampler": sampler, "output": str(FOLDER / name / "chain")}
