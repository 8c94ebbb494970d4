"""While this waits, no process is alive. It then runs again from the top, and the steps that are
saved return what they did before. So keep every effect, and all that can change, within a step."""

from datetime import timedelta
from time import strftime

from forrst import op


def greet(name: str) -> dict[str, object]:
    time = op.step("clock", strftime, "%H:%M")
    op.step("greet", print, f"Hello {name}, it is {time}. How are you?")
    op.progress(0.5, "Waiting for an answer")

    answer = op.wait_for("answer", "answer", timeout=timedelta(hours=1))
    return {"asked_at": time, "answer": answer.body if answer else None}


if __name__ == "__main__":
    op.run(greet)
