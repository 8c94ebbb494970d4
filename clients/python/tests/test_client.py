"""Both clients against a real server. The suite for clients has their rules against other servers."""

import json
import os
import pickle
import queue
import subprocess
import sys
import threading
import uuid
from datetime import datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest
from conftest import FORRST, PACKAGE, SECRET, WORK

import forrst

HOUR = timedelta(hours=1)
FAIL = {"code": "OUT_OF_PAPER", "message": "the tray is \x1b[2Jempty"}


def function_of(request):
    return json.loads(request.content)["call"]["function"].split(":")[-1]


@pytest.mark.parametrize("flags", [[], ["--async"]])
def test_it_passes_the_suite_for_clients(flags):
    adapter = [sys.executable, PACKAGE / "adapter.py", *flags]
    words = [FORRST, "conformance", "client", "--strict", "--json", "--", *adapter]
    report = subprocess.check_output(words, env={**os.environ, "PYTHONPATH": str(PACKAGE / "src")})
    assert json.loads(report)["not_checked"] == []


def test_a_call_gives_its_result_exactly_by_long_polls(connect):
    called, output = [], {"id": 2**53 + 1, "part": 0.1 + 0.2, "text": "\u2028\x85🦀"}
    client = connect(through=lambda it, send: called.append(function_of(it)) or send(it))
    arguments = {"duration_ms": 1500, "output": output}
    assert client.call(WORK, arguments, timeout=timedelta(days=30)) == output
    assert called == [WORK, "wait"]
    answer = client.answer("conformance.profile", extensions={"locale": {"language": "de"}})
    assert (answer.result["greeting"], answer.extensions["locale"]["language"]) == ("Hallo", "de")
    with pytest.raises(forrst.AnsweredInline) as raised:
        client.start("conformance.subtract", {"minuend": 44, "subtrahend": 2})
    assert raised.value.result == 42


def test_an_operation_is_followed_and_found_again_by_its_id_or_its_key(connect):
    client, key = connect(), uuid.uuid4().hex
    arguments = {"duration_ms": 1500, "steps": 3, "output": False}
    operation = client.start(WORK, arguments, key=key)
    *earlier, last = operation
    revisions = [it.revision for it in [*earlier, last]]
    assert earlier and revisions == sorted(set(revisions))
    assert (last.result, len(last.steps)) == (False, 3)
    assert last.ended_at - last.started_at >= timedelta(seconds=1.4)
    assert client.attach(operation.id).result() is False
    again = client.start(WORK, arguments, key=key)
    assert (again.id, again.result()) == (operation.id, False)


def test_the_bar_is_drawn_anew_on_a_terminal_and_is_a_few_lines_in_a_log(
    connect, capsys, monkeypatch
):
    connect().call(WORK, {"duration_ms": 1500}, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert lines[-1] == f"[{'#' * 24}] 100% completed" and 1 < len(lines) <= 13
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    connect().call(WORK, {"duration_ms": 500}, progress=True)
    drawn = capsys.readouterr().err
    assert drawn.count("\n") == 1 and drawn.count("\r") > 1


def test_each_way_not_to_get_a_result_has_an_error_of_its_own_with_the_id(connect):
    def error_of(kind, operation, act):
        with pytest.raises(kind) as raised:
            act()
        copy = pickle.loads(pickle.dumps(raised.value))
        assert copy.operation_id == operation.id and "\x1b" not in str(copy)
        return copy

    def unplugged(request, send):
        raise httpx.ConnectError("no network")

    client = connect()
    failing, slow = (
        client.start(WORK, {"fail": FAIL}),
        client.start(WORK, {"duration_ms": 3_600_000}),
    )
    assert error_of(forrst.OperationFailed, failing, failing.result).code == "OUT_OF_PAPER"
    assert client.attach(failing.id).status().errors == (forrst.ErrorObject(**FAIL),)
    assert failing.retry().id != failing.id
    assert isinstance(
        error_of(forrst.WaitTimeout, slow, lambda: slow.result(timeout=0.1)), TimeoutError
    )
    error_of(
        forrst.TransportError,
        slow,
        connect(through=unplugged, retry_window=0).attach(slow.id).result,
    )
    slow.cancel()
    error_of(forrst.OperationCancelled, slow, slow.result)
    assert error_of(forrst.ServerError, slow, slow.cancel).code == "ASYNC_CANNOT_CANCEL"


def test_a_submit_a_message_and_a_cancel_whose_replies_are_lost_take_effect_once(connect):
    lost, labels = set(), {"test": uuid.uuid4().hex}

    def lossy(request, send):
        response, name = send(request), function_of(request)
        if name in {"conformance.mailbox", "send", "cancel"} - lost:
            lost.add(name)
            raise httpx.ReadError("the reply is lost")
        return response

    client = connect(through=lossy)
    mailbox = client.start("conformance.mailbox", labels=labels)
    assert [mailbox.send("note", 1), mailbox.send("stop")] == [1, 2]
    assert mailbox.result() == [1]
    assert len(list(client.search(labels=labels))) == 1
    client.start(WORK, delay=HOUR).cancel()
    assert len(lost) == 3


@pytest.mark.parametrize("moment", [WORK, "wait"])
def test_a_call_is_finished_through_kill_9_and_a_restart_with_one_operation(
    connect, own_server, moment
):
    restart = threading.Timer(0.5, own_server.start)

    def killing(request, send):
        response = send(request)
        if restart.ident is None and function_of(request) == moment:
            own_server.kill()
            restart.start()
            raise httpx.ReadError("the server died before its reply was out")
        return response

    client = connect(own_server.url, through=killing, request_timeout=1, max_retries=8)
    assert client.call(WORK, {"duration_ms": 2000, "steps": 4, "output": 7}) == 7
    restart.join()
    assert len(list(client.list())) == 1


def test_lists_and_logs_are_read_page_after_page(connect):
    caller = uuid.uuid4().hex
    client = connect(context={"caller": caller})
    run_at = datetime.now(timezone(-5 * HOUR)) + HOUR
    ids = [
        client.start(WORK, run_at=run_at, labels={"n": f"{caller}{n % 2}"}).id for n in range(5)
    ][::-1]
    assert [it.operation_id for it in client.list(status="pending", page_size=2)] == ids
    found = client.search(labels={"n": f"{caller}1"}, created_before=run_at, page_size=1)
    assert [it.operation_id for it in found] == [ids[1], ids[3]]

    talker = client.start("logs.many")
    assert [it.text for it in talker.logs(follow=True)] == [*map(str, range(1, 1201)), "last"]
    assert [it.text for it in talker.logs(tail=2)] == ["1200", "last"]


def test_a_download_goes_on_where_it_broke_and_leaves_no_file_if_its_bytes_are_wrong(
    connect, tmp_path
):
    made, named = (
        connect().start("conformance.file", {"bytes": 700_000}),
        connect().start("files.named"),
    )
    made.result(), named.result()
    whole, path, turns = (
        bytes(it % 251 for it in range(700_000)),
        tmp_path / "data.bin",
        iter([1, 2]),
    )

    def download(change, strips_range=False):
        def through(request, send):
            if strips_range:
                request.headers.pop("range", None)
            response = send(request)
            if "/artifacts/" not in request.url.path:
                return response
            return httpx.Response(response.status_code, content=change(response.content))

        return connect(through=through).attach(made.id).download("data.bin", path)

    with pytest.raises(forrst.ArtifactError):
        download(lambda it: b"x" + it[1:])
    assert list(tmp_path.iterdir()) == []
    assert download(lambda it: it[:300_000]).size == 700_000 and path.read_bytes() == whole
    download(lambda it: it[: next(turns) * 400_000], strips_range=True)
    assert path.read_bytes() == whole
    shared = connect(token=named.share(HOUR).token).attach(named.id)
    assert b"".join(shared.stream("März #1 50% <b>.csv")) == b"hello"
    with pytest.raises(forrst.ServerError, match="it has 'data.bin'"):
        made.download("other", path)


def test_a_mistake_is_refused_before_anything_is_sent_and_no_message_shows_a_secret(connect):
    def client(**options):
        return connect(through=lambda *_: pytest.fail("it was sent"), **options)

    naive = datetime.fromisoformat("2030-01-01T09:00")
    for arguments, options, cause in [
        ({}, {"run_at": naive}, "with a time zone"),
        ({}, {"dealy": 5}, "no option dealy"),
        ({}, {"delay": "10m"}, "number of seconds"),
        ({}, {"timeout": float("nan")}, "number of seconds"),
        ({}, {"key": "é" * 128}, "1 to 255"),
        ("text", {}, "must be a dict"),
        ({"amount": float("nan")}, {}, "not JSON compliant"),
        ({"day": naive}, {}, "not JSON serializable"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            client().call("f", arguments, **options)
    with pytest.raises(ValueError, match="with a time zone"):
        list(client().search(created_after=naive))
    for attempt in [
        lambda: client(token="hunter2\nx: y").call("f"),
        lambda: connect("me:hunter2@host"),
    ]:
        with pytest.raises(ValueError) as raised:
            attempt()
        assert "hunter2" not in str(raised.value)


def test_a_callback_and_a_webhook_are_verified(server):
    posts = {"/callback": queue.Queue(), "/webhook": queue.Queue()}

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            posts[self.path].put(
                (self.headers, self.rfile.read(int(self.headers["content-length"])))
            )
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        url, receiver.timeout = f"http://127.0.0.1:{receiver.server_port}", 60
        webhook = {"webhook": {"callback_url": f"{url}/webhook"}}
        client = forrst.Client(server.url)
        operation = client.start(
            WORK, {"output": 7}, callback_url=f"{url}/callback", extensions=webhook
        )
        receiver.handle_request(), receiver.handle_request()
    headers, body = posts["/callback"].get_nowait()
    verifier = forrst.CallbackVerifier("an older one", SECRET)
    assert verifier.verify(headers, body).outcome() == 7
    event = verifier.verify_webhook(*posts["/webhook"].get_nowait())
    assert (event.type, event.operation.operation_id) == (
        "forrst.operation.completed",
        operation.id,
    )

    untimed = {"X-Forrst-Signature": headers["x-forrst-signature"]}
    assert forrst.CallbackVerifier(SECRET, allow_untimed=True).verify(untimed, body).result == 7
    for checker, given, cause in [
        (forrst.CallbackVerifier(SECRET, tolerance=0), headers, "replay"),
        (verifier, untimed, "allow_untimed"),
        (verifier, {**dict(headers), "webhook-signature": "v1,é"}, "matches no secret"),
        (verifier, {}, "no signature"),
    ]:
        with pytest.raises(forrst.CallbackError, match=cause):
            checker.verify(given, body)
    for secret in ["", None, "whsec_", "whsec_*", "whpk_AAAA"]:
        with pytest.raises(ValueError):
            forrst.CallbackVerifier(secret)
