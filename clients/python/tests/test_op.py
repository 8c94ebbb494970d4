"""Workflows under `forrst.testing`. The tests of the `forrst` command run them on real servers."""

import runpy
import shutil
import subprocess
import sys

import pytest
from conftest import PACKAGE

from forrst import op, testing

EXAMPLE = PACKAGE.parent.parent / "examples/import"


@pytest.fixture
def orders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE / "orders.csv", tmp_path)
    job = runpy.run_path(str(EXAMPLE / "python/orders.py"))

    def run(*verdicts):
        return testing.run(
            job["import_orders"],
            {"file": "orders.csv"},
            functions={"orders.total": job["total"]},
            messages=[op.Message("verdict", it, "manager") for it in verdicts],
        )

    return run


def test_the_example_is_delivered_and_each_step_runs_once(orders, tmp_path):
    run = orders(True)
    assert list(run.steps) == ["release", "split", "parts", "merge", "approval", "deliver"]
    delivered = (tmp_path / run.result["delivered"]).read_bytes()
    assert delivered == run.artifacts["totals.csv"] and delivered.endswith(b"1006,1,75,75\n")
    assert {len(it.read_text().split()) for it in (tmp_path / "audit").iterdir()} == {1}
    assert (run.status, run.undone) == ("completed", [])


@pytest.mark.parametrize("verdicts", [[False], []])
def test_the_example_is_undone_on_a_rejection_or_a_timeout(orders, verdicts):
    run = orders(*verdicts)
    assert (run.status, run.error.code) == ("failed", "REJECTED")
    assert [function for function, _ in run.undone] == ["orders.release"]


def test_a_wait_runs_the_workflow_from_the_top_and_no_finally():
    seen = []

    def workflow():
        seen.append("top")
        try:
            assert op.step("pair", lambda: seen.append("step") or (1, 2)) == [1, 2]
            op.sleep("nap", 86_400)
            op.wait_for("answer", "never")
        finally:
            seen.append("finally")

    assert testing.run(workflow).status == "waiting"
    assert seen == ["top", "step", "top"]


def test_errors_are_those_of_a_server():
    def error(workflow, **options):
        return str(testing.run(workflow, **options).error)

    def broken():
        raise KeyError("broken")

    def unstocked():
        op.fail("NO_STOCK", "none left")

    assert "used twice" in error(lambda: [op.step("a", int), op.step("a", int)])
    assert "cannot wait inside" in error(lambda: op.step("a", op.sleep, "b", 1))
    assert "not JSON" in error(lambda: op.step("a", float, "nan"))
    assert error(lambda: op.step_with("a", op.Retry(2), op.fetch, "op", "b")).startswith(
        "NOT_FOUND"
    )
    assert "KeyError" in error(lambda: op.step_with("a", op.Retry(2), broken))
    assert error(lambda: op.call("a", "f"), functions={"f": unstocked}) == "NO_STOCK: none left"
    with pytest.raises(KeyError):
        testing.run(lambda: op.step("a", broken))
    with pytest.raises(LookupError, match="functions"):
        testing.run(lambda: op.call("a", "f"))


def test_outside_a_workflow_it_says_what_to_do_and_has_loaded_no_client():
    program = "import sys; from forrst import op; assert 'httpx' not in sys.modules; op.info()"
    for env, advice in [({}, "forrst serve"), ({"FORRST_OPERATION_ID": "op_1"}, "no workflow")]:
        words = [sys.executable, "-B", "-c", program]
        ran = subprocess.run(words, cwd=PACKAGE / "src", env=env, capture_output=True, check=False)
        assert advice in ran.stderr.decode().splitlines()[-1]
