"""The inputs of the named surveys' chains, and where those chains are kept."""

from pathlib import Path
from typing import Any

from cobaya.yaml import yaml_load

from cobaya_nzsv.workflows.analyses import ANALYSES, analysis_text

from .common import CACHE, ROOT, SHARED

FOLDER = CACHE / "sampler"


def input_of(name: str) -> dict[str, Any]:
    """A named survey, or a file of yaml/, with the data where they are."""
    if name in ANALYSES:
        info = yaml_load(analysis_text(name, Path("chain.yaml"), None, SHARED / "data"))
    else:
        text = (ROOT / f"yaml/{name}.yaml").read_text()
        info = yaml_load(text.replace("downloads/", f"{SHARED}/data/"))
    sampler = {"cobaya_nzsv.FastSampler": {"seed": 1}}
    return info | {"sampler": sampler, "output": str(FOLDER / name / "chain")}
