"""The commands that the other test files do not run."""

import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pytest


def test_help_imports_nothing_heavy():
    code = (
        "import sys, contextlib; from cobaya_nzsv.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "assert not {'numpy', 'cobaya', 'astropy'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert printed.returncode == 0 and "classify" in printed.stdout


@pytest.mark.slow
def test_report_is_self_contained_and_keeps_text_as_text(build, settings, nzsv, tmp_path):
    name = "<img src=x onerror=alert(1)>.fits"
    shutil.copy(settings["catalogue"]["file"], tmp_path / name)
    settings["catalogue"] |= {"file": name, "cuts": ["ZMINCHI2 < 4"]}
    build(settings)
    nzsv("report", tmp_path / "built.fits")
    tags, text, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = text.append
    parser.feed((tmp_path / "built.html").read_text())
    links = [a.get("src") or a.get("href") for tag, a in tags if tag in ("img", "script", "link")]
    assert len(links) == 6 and all(link.startswith("data:image/png") for link in links)
    assert [word for word in text if word.strip()][3:7] == [
        "Mean redshifts",
        "bin",
        "mean z",
        "error",
    ]
    assert {name, "left out: fail the cut ZMINCHI2 < 4", "shot noise", "Superphenotypes"} <= set(
        text
    )


@pytest.mark.slow
def test_validate(nzsv, mock_folder, tmp_path):
    def pulls(*options):
        arguments = "validate", mock_folder / "plain.fits", "-o", tmp_path / "v.png", *options
        sections = nzsv(*arguments).out.split("Wrote")[0].strip().split("\n\n")
        rows = [[line.split() for line in section.splitlines()[2:]] for section in sections]
        return [{tuple(row[:2]): float(row[-1]) for row in section} for section in rows]

    mocks, patches, halves = pulls("--patches", 150)
    assert mocks["dir", "mean"] > 1.6 and mocks["bootstrap", "mean"] > 1.6
    assert mocks["correlated", "mean"] == pytest.approx(1, abs=0.2)
    assert patches["correlated", "N(z)"] == pytest.approx(1, abs=0.15)
    assert halves["pulls", "rms"] == pytest.approx(1, abs=0.3)
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")
    # Mocks share a wrong bias, and only the user's own patches can show it.
    patches = pulls("--patches", 10, "--methods", "correlated", "--bias", 3)[1]
    assert patches["correlated", "N(z)"] < 0.7


def test_fetch(nzsv, serve, shared, tmp_path):
    printed = nzsv("fetch", "--mirror", serve(shared / "data"), "-o", tmp_path)
    assert len(list(tmp_path.iterdir())) == 13 and "Asgari" in printed.out
    for path in tmp_path.iterdir():
        assert path.read_bytes() == (shared / "data" / path.name).read_bytes()


def test_fetch_keeps_no_wrong_file(nzsv, serve, tmp_path):
    (tmp_path / "des_y3_xipm.fits").write_text("not the data")
    options = "--mirror", serve(tmp_path), "-o", tmp_path / "downloads"
    assert "checksum is wrong" in nzsv("fetch", "des_y3", *options, status=2).err
    assert "404" in nzsv("fetch", "des_y1", *options, status=2).err
    assert not list((tmp_path / "downloads").iterdir())
    assert "Move or delete" in nzsv("fetch", "des_y3", *options[:3], tmp_path, status=2).err


def test_demo_keeps_a_user_s_edits(nzsv, tmp_path):
    (tmp_path / "marginalised.yaml").write_text("# mine")
    assert "Name another folder" in nzsv("demo", tmp_path, status=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]


def test_a_download_can_be_shared(nzsv, serve, shared, tmp_path):
    nzsv("fetch", "des_y1", "--mirror", serve(shared / "data"), "-o", tmp_path)
    (tmp_path / "usual").touch()
    assert (tmp_path / "des_y1_sacc.fits").stat().st_mode == (tmp_path / "usual").stat().st_mode
