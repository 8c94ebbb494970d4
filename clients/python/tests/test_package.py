"""The package as a user gets it: built, installed elsewhere, and used as its README says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import FORRST, PACKAGE


def run(folder, *words, check=True):
    env = {**os.environ, "PATH": f"{Path(FORRST).parent}:{os.environ['PATH']}"}
    done = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0 or not check, done.stdout + done.stderr
    return done.stdout


def blocks(language, server):
    found = re.findall(
        rf"^```{language}\n(.*?)^```", (PACKAGE / "README.md").read_text(), re.MULTILINE | re.DOTALL
    )
    return [it.replace("127.0.0.1:8080", server.address) for it in found]


@pytest.fixture(scope="module", params=["wheel", "git"])
def app(request, tmp_path_factory, server):
    """A folder with the package in a new environment, and with generated functions."""
    folder = tmp_path_factory.mktemp("app")
    source = folder / "repository/clients/python"
    shutil.copytree(PACKAGE, source, ignore=shutil.ignore_patterns(".*", "dist", "__pycache__"))
    if request.param == "wheel":
        run(source, sys.executable, "-m", "build")
        requirement = str(next(source.glob("dist/*.whl")))
    else:
        commit = "git -c user.name=test -c user.email=test@example.com commit -qm test"
        run(folder / "repository", "sh", "-ec", f"git init -q; git add .; {commit}")
        requirement = re.search(r'"(.*)"', blocks("sh", server)[0])[1]
        requirement = requirement.replace("REPOSITORY_URL", (folder / "repository").as_uri())
    run(folder, sys.executable, "-m", "venv", "--without-pip", "env")
    run(folder, sys.executable, "-m", "pip", "--python", "env/bin/python", "install", requirement)
    shutil.rmtree(folder / "repository")
    run(folder, "sh", "-ec", blocks("sh", server)[1])
    return folder


def check_types(app, *files):
    flags = ["--strict", "--python-executable", "env/bin/python", "--no-error-summary"]
    return run(app, sys.executable, "-m", "mypy", *flags, *files, check=False)


def test_the_examples_of_the_readme_are_well_typed_and_run(app, server):
    (app / "readme.py").write_text("\n".join(blocks("python", server)))
    printed = run(app, "env/bin/python", "-W", "error", "readme.py")
    assert re.fullmatch(
        r"\{'pages': 12\}\n\[0, 1, 2\]\n.*completed 1.0\n.*OUT_OF_PAPER.*\n42\n", printed, re.DOTALL
    )
    assert (app / "report.bin").stat().st_size == 1000
    assert check_types(app, "readme.py") == ""


def test_generated_code_keeps_descriptions_as_text_and_refuses_a_wrong_argument(app, server):
    start = f"import forrst\nimport functions\nclient = forrst.Client({server.url!r})\n"
    call = """functions.import_(from_="x", mode='a"b', page={"content-type": "c"})"""
    (app / "right.py").write_text(f"{start}print(client.call({call}), functions.import_.__doc__)")
    printed = run(app, "env/bin/python", "-W", "error", "right.py")
    assert "'stdout': 'x\\n'" in printed and '"""; raise SystemExit(3) # \\\n' in printed
    mistakes = [
        'client.call(functions.conformance_subtract(minuend="44", subtrahend=2))',
        "client.call(functions.conformance_subtract(minuend=44))",
        "client.call(functions.conformance_work(duration=1))",
        'client.call(functions.import_(from_="x", mode="other"))',
        'client.call(functions.conformance_profile())["greting"]',
        'client.start(functions.conformance_fanout(children=[])).result()["completed"].strip()',
        "client.call(functions.conformance_legacy(), dealy=1)",
    ]
    (app / "wrong.py").write_text(start + "\n".join(mistakes))
    faulted = re.findall(
        r"^(\w+\.py:\d+): error", check_types(app, "right.py", "wrong.py"), re.MULTILINE
    )
    assert sorted(set(faulted)) == sorted(f"wrong.py:{4 + it}" for it in range(len(mistakes)))
