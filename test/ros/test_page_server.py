"""The operator's web server, on loopback: who may read it, and who may give orders."""

import http.client
import json
from concurrent.futures import Future

import pytest

from bilevel_cav.model.errors import InputError
from bilevel_cav.ros.page.address import parse_address
from bilevel_cav.ros.page.server import Site, listen, serve

JSON = {"Content-Type": "application/json"}
START = json.dumps({"order": "start"})


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    out = tmp_path_factory.mktemp("day") / "run"
    (out / "trial_2").mkdir(parents=True)
    (out / "trial_2" / "report.html").write_text("second")
    (out.parent / "report.html").write_text("private")
    given = []

    def order(tree):
        given.append(tree)
        (answer := Future()).set_result((True, "started"))
        return answer

    sockets = listen("127.0.0.1", 0)
    serve(Site("secret", "the page", lambda: "{}", order, out), sockets)

    def ask(method, path, body=None, headers=None):
        given.clear()
        connection = http.client.HTTPConnection(*sockets[0].getsockname(), timeout=60)
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode(), list(given)

    ask.port = sockets[0].getsockname()[1]
    return ask


def test_the_token_opens_the_page_its_reports_and_its_orders(server):
    assert server("GET", "/secret/")[:2] == (200, "the page")
    assert server("GET", "/secret")[0] == 302
    assert server("GET", "/secret/trials/trial_2/report.html")[:2] == (200, "second")
    own = JSON | {"Origin": f"http://127.0.0.1:{server.port}"}
    assert server("POST", "/secret/order", START, own)[::2] == (200, [{"order": "start"}])


@pytest.mark.parametrize("path", ["/", "/state", "/guess/", "/guess/state", "/s%C3%A9cret/state"])
def test_without_the_token_nothing_is_shown(server, path):
    status, text, _ = server("GET", path)
    assert status == 403 and "address that the launch printed" in text


@pytest.mark.parametrize(
    ("path", "body", "headers", "status"),
    [
        ("/guess/order", START, JSON, 403),
        ("/secret/order", START, JSON | {"Origin": "http://elsewhere.example"}, 403),
        ("/secret/order", START, JSON | {"Origin": "null"}, 403),
        ("/secret/order", START, {"Content-Type": "text/plain"}, 403),
        ("/secret/order", "{", JSON, 400),
    ],
)
def test_an_order_from_anywhere_else_is_not_given(server, path, body, headers, status):
    assert server("POST", path, body, headers)[::2] == (status, [])


@pytest.mark.parametrize("name", ["../report.html", "%2e%2e/report.html", "trial_3/report.html"])
def test_only_the_trials_reports_are_served(server, name):
    assert server("GET", f"/secret/trials/{name}")[0] == 404


def test_a_port_that_was_asked_for_and_is_taken_is_refused(server):
    with pytest.raises(InputError, match="cannot listen"):
        listen("127.0.0.1", server.port)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("auto", ("127.0.0.1", None)),
        ("9000", ("127.0.0.1", 9000)),
        (":9000", ("127.0.0.1", 9000)),
        ("0.0.0.0", ("0.0.0.0", None)),
        ("desktop.lab:80", ("desktop.lab", 80)),
        ("Off", None),
    ],
)
def test_it_listens_on_loopback_unless_told_otherwise(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize("text", ["70000", "http://desktop:80", "desktop:", "a b"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        parse_address(text)
