"""The published OpenAPI document."""

import json
import re

from tests.support.requests import ROOT

TEXT = (ROOT / "openapi" / "openapi.json").read_text()
DOCUMENT = json.loads(TEXT)
OPERATIONS = {
    (method, route): operation
    for route, methods in DOCUMENT["paths"].items()
    for method, operation in methods.items()
}


def test_it_has_not_drifted_from_the_app(api):
    assert api.get("/openapi.json").json() == DOCUMENT, "run scripts/openapi"


def test_every_reference_resolves():
    referred = set(re.findall(r'"#/components/schemas/([^"]+)"', TEXT))
    assert referred == set(DOCUMENT["components"]["schemas"])


def test_it_suits_client_generators():
    identifiers = [operation["operationId"] for operation in OPERATIONS.values()]
    assert len(set(identifiers)) == len(identifiers)
    assert "prefixItems" not in TEXT
    assert TEXT.count('"type": "number"') == TEXT.count('"format": "double"')


def test_every_body_has_an_example_that_the_service_accepts(api):
    for (method, route), operation in OPERATIONS.items():
        if "requestBody" in operation:
            example = operation["requestBody"]["content"]["application/json"]["example"]
            response = api.request(method, route, json=example, headers={"Prefer": "wait=60"})
            assert response.is_success
            assert str(response.status_code) in operation["responses"]
