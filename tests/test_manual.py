"""The README, the docs and yaml/ do what they say, and so do installed copies."""

import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_load_file
from getdist import loadMCSamples

from cobaya_nzsv.cli.main import COMMANDS
from cobaya_nzsv.cobaya_bridge.models import model_of
from cobaya_nzsv.workflows.analyses import ANALYSES
from validation.named_chains import input_of

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *(ROOT / "docs").glob("*.md"),
    *(ROOT / "docs/validation").glob("*.md"),
]
CHAINS = [
    path.name
    for path in (ROOT / "yaml").glob("*.yaml")
    if not path.name.startswith(("build", "comb", "des_3x2pt"))  # which have their own tests
]


def shell(command, folder):
    printed = subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)
    assert printed.returncode == 0 and "*ERROR*" not in printed.stdout, (
        command,
        printed.stdout,
        printed.stderr,
    )
    return printed.stdout + printed.stderr


@pytest.fixture
def root(tmp_path, monkeypatch):
    """A scratch copy of what the manual's commands read."""
    for name in ("yaml", "data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ], (
                    page.name,
                    anchor,
                )


def test_the_manual_has_every_page_command_and_only_real_warnings():
    pages = {page.stem for page in (ROOT / "docs").glob("*.md")} - {"index"}
    assert pages <= set((ROOT / "docs/index.md").read_text().split())
    listed = re.findall(r"^\| `(.+?)` \|", (ROOT / "docs/commands.md").read_text(), re.M)
    assert set(listed) == set(COMMANDS)
    source = "".join(path.read_text() for path in (ROOT / "cobaya_nzsv").rglob("*.py"))
    messages = re.sub(r'"\s+f?"', "", source)
    quoted = re.findall(r"^\| `(.+?)` \|", (ROOT / "docs/warnings.md").read_text(), re.M)
    assert len(quoted) > 20 and not [words for words in quoted if words not in messages]


def test_own_likelihood(root):
    assert len((root / "yaml/own_likelihood.py").read_text().splitlines()) < 40
    info = yaml_load_file("yaml/own_likelihood.yaml")
    model, options = get_model(info), info["likelihood"]["own_likelihood.MeanRedshifts"]
    loglike = model.loglike([1, 0, -1, 0])[0]
    offsets = model.provider.get_source_nz().mean_redshift - options["measured"]
    assert loglike == pytest.approx(-0.5 * np.sum(offsets**2) / options["error"] ** 2)
    assert loglike != model.loglike([0, 0, 0, 0])[0]
    del info["theory"]["cobaya_nzsv.NzParameters"]["n_parameters"]
    with pytest.raises(LoggedError, match="shift needs 'n_parameters'"):
        get_model(info)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_chain_inputs(root, downloads, name):
    info = yaml_load_file(f"yaml/{name}")
    info["sampler"]["mcmc"] |= {"max_samples": 2, "seed": 1, "measure_speeds": False}
    chi2 = run(info)[1].products()["sample"]["chi2"]
    assert len(chi2) == 2 and chi2.max() < (500 if "and" in name else 350)


@pytest.mark.slow
def test_the_combined_probes_hold_planck_s_own_covariance(shared):
    model, folder = model_of(input_of("combined_w")), shared / "data/planck2018"
    sampled = np.loadtxt(folder / "base_plikHM_TTTEEE_lowl_lowE.covmat")[:3, :3]
    compressed = model.likelihood["planck_2018_compressed"].external_function
    peak = np.array([1.0410876, 0.02235977, 0.12020012])
    # θ_* follows Planck's θ_MC, less 0.105 ω_b and 0.0015 ω_c.
    to_ours = np.array([[-0.105, -0.0015, 1], [1, 0, 0], [0, 1, 0]])
    for step in (to_ours @ np.linalg.cholesky(sampled)).T:
        assert 2 * (compressed(*peak) - compressed(*peak + step)) == pytest.approx(1, abs=0.02)
    point = model.prior.reference(warn_if_no_ref=False, random_state=1)
    assert np.isfinite(model.loglikes(point, return_derived=False)).sum() == 4


@pytest.mark.slow
@pytest.mark.parametrize("name", [path.name for path in (ROOT / "yaml").glob("build*")])
def test_build_inputs(root, nzsv, name):
    for command in re.findall(r"^#   nzsv (.*)", (root / "yaml" / name).read_text(), re.M):
        nzsv(*shlex.split(command, comments=True))
    nzsv("draw", "calibration.fits", "--method", "correlated", "-n", 50, "-o", "r.npz")
    nz = np.load(root / "r.npz")["nz"]
    assert nz.shape[:2] == (50, 4) and np.isfinite(nz).all()


def install(package, folder, monkeypatch):
    """Put a new environment with the package first on the path, and ours nowhere on it."""
    for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
        monkeypatch.delenv(name, raising=False)
    shell(f"'{sys.executable}' -m venv new && new/bin/pip install --quiet {package}", folder)
    others = [path for path in os.get_exec_path() if not Path(path, "nzsv").exists()]
    monkeypatch.setenv("PATH", os.pathsep.join([str(folder / "new/bin"), *others]))


def steps(page, folder):
    """A page's commands in order. Its YAML is saved under the name that the text gives."""
    pattern = r"(?:`(\S+)`:\n\n)?```(sh|python|yaml)\n(.*?)```"
    for name, language, code in re.findall(pattern, (ROOT / page).read_text(), re.S):
        if language == "yaml":
            (folder / name).write_text(code)
        elif language == "python":
            yield f"python -c {shlex.quote(code)}"
        else:
            yield from (line for line in code.splitlines() if not line.startswith("pip "))


@pytest.mark.slow
def test_a_pip_user_s_first_hour(tmp_path, shared, serve, monkeypatch):
    build = f"git clone --quiet '{ROOT}' source && '{sys.executable}' -m build --outdir . source"
    shell(build, tmp_path)
    shutil.rmtree(tmp_path / "source")
    install("*.whl nbclient ipykernel treecorr", tmp_path, monkeypatch)
    monkeypatch.setenv("NZSV_MIRROR", serve(shared / "data"))
    folder = tmp_path / "empty"
    folder.mkdir()
    notebook = shutil.copy(ROOT / "docs/example.ipynb", tmp_path)
    pages = (
        "README.md",
        "docs/tutorial.md",
        "docs/shear.md",
        "docs/library.md",
        "docs/other_codes.md",
    )
    commands = itertools.chain(
        *(steps(page, folder) for page in pages),
        [f"cp '{notebook}' . && jupyter execute --inplace example.ipynb"],
    )
    written, everything = {}, ""
    for command in commands:
        printed = shell(command, folder)
        # GetDist warns of any short chain, and Jupyter of its own transport.
        ours = re.sub(r"WARNING:root:outlier fraction|\[IPKernelApp\] WARNING", "", printed)
        assert "warning" not in ours.lower(), (command, printed)
        now = {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
        assert written.items() <= now.items(), f"{command} replaced a file"
        written, everything = now, everything + printed

    assert "Compiling" in everything and everything.count("ln Z = ") == 5
    assert abs(float(re.search(r"marginalised.* (\S+)σ", everything)[1])) < 2
    for chain, most in (("first", 0.03), ("measured", 0.07)):  # the second is TreeCorr's
        s8 = loadMCSamples(str(folder / "chains" / chain))
        assert abs(s8.mean("S8") - 0.825) < 3 * s8.std("S8") < most
    assert "cov.txt is in the order treecorr:" in everything
    for page in ("demo/results.html", "first.html", "measured.html"):
        assert "The error of S8" in (folder / page).read_text()
    for plot in ("demo/demo.png", "nz.png", "first.png"):
        assert (folder / plot).read_bytes().startswith(b"\x89PNG")
    cells = json.loads((folder / "example.ipynb").read_text())["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert "warning" not in str([output.get("text") for output in outputs]).lower()
    assert "Sanchez2020" in everything
    assert "0 unless set" in shell("cobaya-doc cobaya_nzsv.CosmicShear", folder)
    for survey in ANALYSES:
        shell(f"nzsv chain --survey {survey} -o {survey}.yaml", folder)
        shell(f"cobaya-install {survey}.yaml -p packages --skip-global --no-set-global", folder)
    inputs = [f"{survey}.yaml" for survey in ANALYSES]
    starts = f"import cobaya\nfor each in {inputs}: cobaya.run(each, 'packages', test=True)"
    started = shell(f"python -c {shlex.quote(starts)}", folder)
    assert started.count("Test initialization") == len(ANALYSES)
    assert "Li2023" in shell("cobaya-bib hsc_y3.yaml", folder)
    shutil.rmtree(tmp_path / "new")


def test_ci_runs_the_readme_s_test_command():
    (command,) = re.findall(r"tests, use `(make \w+)`", (ROOT / "README.md").read_text())
    assert command in (ROOT / ".ci/run").read_text().splitlines()


def test_messages_point_to_nothing_that_only_a_clone_has():
    for path in (ROOT / "cobaya_nzsv").rglob("*"):
        if path.suffix in (".py", ".yaml"):
            text = re.sub(r'(?s)\A""".*?"""', "", path.read_text())
            assert not re.search(r"(?<!/)(docs|yaml|tests)/|'make ", text), path
