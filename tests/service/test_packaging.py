"""The project runs outside its checkout, from a wheel and from a git URL.

Each test installs into a new environment that borrows only the dependencies of this one.
"""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support.processes import environment
from tests.support.requests import ROOT

SOURCES = ("engine", "worker", "service", "pyproject.toml", "README.md", ".gitignore")


def call(*command, cwd):
    variables = {name: value for name, value in environment().items() if name != "PYTHONPATH"}
    return subprocess.run(
        command, cwd=cwd, env=variables, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def built_wheel(folder):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    return str(next(folder.glob("*.whl")))


def git_url(folder):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, folder / name)
    identity = [
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init", "--quiet"], ["add", "."], [*identity, "commit", "--quiet", "-m", "Test"]):
        call("git", *step, cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [built_wheel, git_url])
def test_the_demo_runs_from_an_installed_copy(source, tmp_path):
    (tmp_path / "source").mkdir()
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    next(home.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    python = home / "bin" / "python"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *offline, source(tmp_path / "source"), cwd=tmp_path)
    assert str(home) in call(
        python, "-c", "import riskagg_worker as w; print(w.__file__)", cwd=tmp_path
    )
    table = call(
        home / "bin" / "riskagg", "run", "var", ROOT / "examples/yoshiba_var.json", cwd=tmp_path
    )
    assert "VaR 99%" in table
    assert "5.0793" in table
