"""`python -m riskagg_service.api.export` prints the OpenAPI document."""

import json

from riskagg_service.api.app import create_app


def openapi_text() -> str:
    return json.dumps(create_app(None).openapi(), indent=1) + "\n"


if __name__ == "__main__":
    print(openapi_text(), end="")
