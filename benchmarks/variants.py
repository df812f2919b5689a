"""`nzsv variants` on KiDS-Legacy, with its page, in steps of the first release with CAMB.

The chains stay in .cache/sampler/variants, where `validation.variants` reads them.
"""

import shutil
import subprocess
import sys
import time

from cobaya.yaml import yaml_dump

from validation.named_chains import input_of
from validation.releases import FIRST_RELEASE, kids, released, steps
from validation.variants import HOME


def _seconds(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", *arguments], cwd=HOME, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with released(FIRST_RELEASE) as release:
        step = steps(release, kids("ensemble"))["whole"]
    shutil.rmtree(HOME, ignore_errors=True)
    HOME.mkdir(parents=True)
    (HOME / "kids.yaml").write_text(yaml_dump(input_of("kids_legacy") | {"output": "chains/kids"}))
    fiducial = _seconds("cobaya", "run", "kids.yaml")
    spent = _seconds("cobaya_nzsv", "variants", "kids.yaml")
    count = len(list(HOME.glob("chains/kids.variant.*.logZ")))
    print(f"A step takes {step:.2f} s, and the fiducial chain {fiducial / step:.0f} steps.")
    print(f"{count} variants take {spent:.0f} s, or {spent / step / count:.1f} steps each.")


if __name__ == "__main__":
    main()
