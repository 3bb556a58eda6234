"""The dashboard behind a reverse proxy, by the headers that common proxies send."""

import http.client
import json
from contextlib import closing

import pytest

from hil.dashboard.server import Dashboard
from hil.mqtt.endpoint import Endpoint

NAME = "lab.example"
NGINX = {"Origin": f"https://{NAME}"}  # by default it puts the server's own address in Host
CADDY = NGINX | {"Host": NAME, "X-Forwarded-For": "192.0.2.1"}


def answers(broker, headers, **options):
    """To a capture and a command, for a bench that is not there."""
    with (page := Dashboard(Endpoint.parse(broker.url), port=0, **options)).running():
        found = []
        for path in ("capture", "command"):
            with closing(http.client.HTTPConnection(page.url[7:], timeout=30)) as connection:
                sent = {"Content-Type": "application/json", "Origin": page.url} | headers
                body = json.dumps({"samples": 9, "trigger": "now"})
                connection.request("POST", f"/api/{path}?bench=b", body, sent)
                found.append(json.load(connection.getresponse())["message"])
        return found


@pytest.mark.parametrize("headers", [NGINX, CADDY, {}])
@pytest.mark.parametrize("control", [False, True])
def test_with_a_public_name_captures_work_and_commands_need_control(embedded, headers, control):
    capture, command = answers(embedded, headers, host_names=[NAME], control=control)
    assert "not there" in capture
    assert ("not there" if control else "start it with --control") in command


def test_without_that_name_the_answer_says_how_to_give_it(embedded):
    assert all("--host-name" in answer for answer in answers(embedded, NGINX))


def test_a_forwarded_request_is_not_local_whatever_it_claims(embedded):
    assert "--control" in answers(embedded, {"X-Forwarded-For": "192.0.2.1"})[1]
    assert "not there" in answers(embedded, {})[1]
