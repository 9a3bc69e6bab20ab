import socket
import subprocess

import psutil
import pytest

from tests.support.cli import COMMAND, free_port, rtspindle
from tests.support.live import BUSY_PROTOCOL, Run, Sender, unique_name, wait_until
from tests.support.monitor import monitor

WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec_WebSocket_Version": "13",
    "Sec_WebSocket_Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
PAUSE = {"action": "pause"}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    name = unique_name()
    sender = Sender(name)
    with (
        Run(tmp_path_factory.mktemp("night"), "--stream", name, config=BUSY_PROTOCOL) as run,
        monitor(run.address) as address,
    ):
        sender.begin()
        sender.stream_until(lambda: run.seen("signal"))
        wait_until(lambda: address.command({"action": "note", "text": "ready"})[0] == 204)
        yield run, address


def obeyed(run, address):
    """The commands that have reached the detector, other than notes."""
    text = unique_name()
    assert address.command({"action": "note", "text": text})[0] == 204
    run.wait_for("control", text=text)
    return [event for event in run.seen("control") if event["state"] != "note"]


def test_controls_need_the_token(night):
    run, address = night
    before = obeyed(run, address)
    for wrong in ("", "Bearer ", "Bearer é", f"Bearer {address.token[:-1]}"):
        assert address.command(PAUSE, Authorization=wrong)[0] == 403
    assert obeyed(run, address) == before


def test_other_hosts_and_origins_are_refused_even_with_the_token(night):
    run, address = night
    before = obeyed(run, address)
    for headers in (
        {"Host": f"elsewhere.test:{address.port}"},
        {"Origin": "http://elsewhere.test"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{address.port + 1}"},
    ):
        assert address.request("GET", "/", **headers)[0] == 403
        assert address.request("GET", "/updates", **WEBSOCKET, **headers)[0] == 403
        assert address.command(PAUSE, **headers)[0] == 403
    assert obeyed(run, address) == before
    for host in (f"127.0.0.1:{address.port}", f"localhost:{address.port}"):
        assert address.request("GET", "/updates", **WEBSOCKET, Host=host, Origin=f"http://{host}")[0] == 101


def test_it_listens_on_loopback_alone(night):
    sockets = psutil.Process(night[1].process.pid).net_connections()
    assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]


def test_only_the_pages_own_files_are_served(night):
    address = night[1]
    assert address.request("GET", "/main.js")[0] == 200
    for path in ("/server.py", "/../server.py", "/..%2Fserver.py", "/page/main.js"):
        assert address.request("GET", path)[0] == 404


def test_what_is_not_a_command_is_refused(night):
    run, address = night
    before = obeyed(run, address)
    for body in (
        b"",
        b"\xff",
        b'{"action": "level", "level_db": NaN}',
        {"action": "level"},
        {"action": "unblind"},
        {"action": "note", "text": ""},
        {"action": "note", "text": "x" * 2001},
    ):
        assert address.command(body)[0] == 400, body
    assert address.command(b" " * 40_000)[0] == 413
    with socket.create_connection(("127.0.0.1", address.port)) as connection:
        connection.sendall(b"not http\r\n\r\n")
        assert b"400" in connection.recv(100)
    assert obeyed(run, address) == before


def test_the_level_cannot_pass_the_ceiling(night):
    run, address = night
    lowest_db, ceiling_db = run.health["status"]["level_range_db"]
    assert address.command({"action": "level", "level_db": lowest_db})[0] == 204
    status, text = address.command({"action": "level", "level_db": ceiling_db + 0.5})
    assert (status, "outside the range" in text) == (409, True)
    assert obeyed(run, address)[-1]["level_db"] == lowest_db


def test_a_command_with_no_detector_is_not_reported_as_done():
    with monitor(f"tcp://127.0.0.1:{free_port()}") as address:
        assert address.command(PAUSE) == (503, "The detector cannot be reached.")


def test_it_leaves_with_its_parent():
    command = [*COMMAND, "monitor", "--connect", f"tcp://127.0.0.1:{free_port()}", "--with-parent"]
    result = subprocess.run(command, input="", capture_output=True, text=True, timeout=120)
    assert (result.stdout.startswith("http://127.0.0.1:"), result.stderr) == (True, "")


def test_bad_options_name_the_remedy(night):
    taken = rtspindle("monitor", "--connect", night[0].address, "--port", night[1].port)
    assert (taken.returncode, "leave out --port" in taken.stderr) == (1, True)
    broker = rtspindle("monitor", "--connect", f"mqtt://127.0.0.1:{free_port()}")
    assert (broker.returncode, "tcp://" in broker.stderr) == (1, True)
