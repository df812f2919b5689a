"""FastSampler from nothing, and on a variant, in steps of the first release with CAMB.

python -m benchmarks.sampler [NAME …]

The chains stay in .cache/sampler, where `validation.sampler` reads them.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from cobaya.yaml import yaml_dump, yaml_load_file

from cobaya_nzsv.workflows.analyses import ANALYSES
from validation.named_chains import FOLDER, input_of
from validation.releases import FIRST_RELEASE, kids, released, steps

#: Other scale cuts for a likelihood.
_VARIANTS = {
    "kids_legacy": {"cosebis": {"theta": [2, 300], "modes": 5}},
    "des_y3": {"scale_cuts": {"xi_plus": [8, 250], "xi_minus": [80, 250]}},
}


def timed(label: str, info: dict[str, Any], step: float) -> None:
    path = Path(info["output"]).with_suffix(".yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml_dump(info))
    start = time.perf_counter()
    with path.with_suffix(".log").open("w") as log:
        subprocess.run([sys.executable, "-m", "cobaya", "run", path], check=True, stdout=log)
    spent, summary = time.perf_counter() - start, yaml_load_file(str(path.with_suffix(".logZ")))
    print(
        f"{label}: {spent:.0f} s, or {spent / step:.0f} steps; "
        f"{summary['effective_samples']:.0f} effective samples; "
        f"{summary['share_under_full_model']:.0%} stay under the full model, and "
        f"{summary['share_under_boltzmann_code']:.1%} under CAMB; "
        f"{len(list(path.parent.rglob('point-*')))} runs of CAMB so far",
        flush=True,
    )


def main(names: list[str]) -> None:
    with released(FIRST_RELEASE) as release:
        step = steps(release, kids("ensemble"))["whole"]
    print(f"A step of the first release takes {step:.2f} s.", flush=True)
    for name in names or ["des_y3", *ANALYSES]:
        shutil.rmtree(FOLDER / name, ignore_errors=True)
        timed(name, info := input_of(name), step)
        if name in _VARIANTS:
            ((kind, options),) = info["likelihood"].items()
            changed = {kind: options | _VARIANTS[name]}
            output = str(FOLDER / name / "variant")
            timed("  a variant", info | {"likelihood": changed, "output": output}, step)


if __name__ == "__main__":
    main(sys.argv[1:])
