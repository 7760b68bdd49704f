"""Print the OpenAPI document."""

import json

from service.api.app import create_app
from service.settings import Settings

if __name__ == "__main__":
    document = create_app(Settings.model_construct()).openapi()
    print(json.dumps(document, indent=2, ensure_ascii=False))
