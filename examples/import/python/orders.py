"""Splits a CSV of orders, has its parts totalled in parallel, and delivers the whole once approved."""

import sys
from datetime import timedelta
from pathlib import Path

from forrst import op


def import_orders(file: str) -> dict[str, str]:
    own = op.info().id
    op.undo("release", "orders.release", {"import": own})
    parts = op.step("split", split, own, file)
    ends = op.map("parts", "orders.total", parts, concurrency=8, progress=(0.1, 0.7))
    for end in ends:
        end.result()
    op.step("merge", merge, own, [end.operation_id for end in ends])

    op.progress(0.8, "Waiting for a manager")
    verdict = op.wait_for("approval", "verdict", timeout=timedelta(days=3))
    if not verdict or verdict.body is not True:
        op.fail("REJECTED", "no manager has approved the import", permanent=True)
    return {"delivered": op.step("deliver", deliver, own)}


def split(own: str, file: str) -> list[dict[str, str]]:
    audit("split", own)
    Path("outbox").mkdir(exist_ok=True)
    Path(f"outbox/{own}.reserved").touch()
    rows, parts = Path(file).read_bytes().splitlines(keepends=True)[1:], []
    for number, at in enumerate(range(0, len(rows), 2)):
        op.artifact(f"part-{number}", b"".join(rows[at : at + 2]))
        parts.append({"source": own, "part": f"part-{number}"})
    return parts


def total(source: str, part: str) -> None:
    audit(part, source)
    orders = [row.split(",") for row in op.fetch(source, part).decode().splitlines()]
    rows = [
        f"{order},{count},{cents},{int(count) * int(cents)}\n" for order, count, cents in orders
    ]
    op.artifact("totals.csv", "".join(rows).encode())


def merge(own: str, children: list[str]) -> None:
    audit("merge", own)
    parts = [op.fetch(child, "totals.csv") for child in children]
    op.artifact("totals.csv", b"".join([b"order,quantity,cents,total\n", *parts]))


def deliver(own: str) -> str:
    audit("deliver", own)
    path = op.fetch(own, "totals.csv", f"outbox/{own}.csv")
    Path(f"outbox/{own}.reserved").unlink(missing_ok=True)
    return str(path)


def audit(stage: str, own: str) -> None:
    Path("audit").mkdir(exist_ok=True)
    with open(f"audit/{stage}", "a") as file:
        print(own, file=file)


if __name__ == "__main__":
    op.run(import_orders if sys.argv[1] == "import" else total)
