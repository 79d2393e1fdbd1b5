"""A client of the console's API, which holds each answer to the OpenAPI file, and a look at metrics."""

import http.client
import json
import re

import jsonschema

from tests.support.product import ROOT, run

OPENAPI = json.loads((ROOT / "docs" / "openapi.json").read_text())


def fetch(port, path, method="GET", body=None, headers={}, **options):
    connection = (http.client.HTTPSConnection if "context" in options else http.client.HTTPConnection)(
        "127.0.0.1", port, timeout=30, **options
    )
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def metrics(port):
    """By name with labels, once promtool has found nothing to criticize."""
    status, text = fetch(port, "/metrics")
    assert status == 200 and not run("promtool", "check", "metrics", input=text).stderr
    return {name: int(value) for name, value in re.findall(r"^(tollgate_.*) (\d+)$", text, re.M)}


class Api:
    def __init__(self, lab):
        self.port, self.token = lab.ports[8080], lab.token()
        self.used = set()

    def __call__(self, path, body=None, status=200, token=None):
        path = path if path.startswith("/") else f"/api/v1/{path}"
        method = "get" if body is None else "post"
        text = body if isinstance(body, (str, type(None))) else json.dumps(body)
        got, text = fetch(self.port, path, method.upper(), text, {"Authorization": f"Bearer {token or self.token}"})
        assert got == status, text
        route = re.sub(r"/\d+", "/{msisdn}", path.partition("?")[0])
        described = OPENAPI["paths"][route][method]["responses"][str(status)]
        if "$ref" in described:
            described = OPENAPI["components"]["responses"][described["$ref"].rpartition("/")[2]]
        jsonschema.validate(json.loads(text), {**OPENAPI, **described["content"]["application/json"]["schema"]})
        self.used.add(route)
        return json.loads(text)

    def checks(self):
        daemons = self("status")["daemons"].values()
        return {check["kind"]: check["state"] for daemon in daemons for check in daemon.get("checks", [])}

    def differences(self, msisdn=None):
        """By reason, once they are seen to add up."""
        books = self(f"subscribers/{msisdn}/reconciliation" if msisdn else "reconciliation")
        for more, less in (("forwarded", "recorded"), ("recorded", "billed"), ("billed", "reported")):
            parts = [part["bytes"] for part in books["differences"] if part["between"] == [more, less]]
            assert books[more] - books[less] == sum(parts)
        return {part["reason"]: part["bytes"] for part in books["differences"]}
