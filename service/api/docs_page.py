"""The page at /docs. Every address in it is relative, so it works under a proxy's path prefix."""

from fastapi import FastAPI
from fastapi.responses import HTMLResponse, RedirectResponse

ASSETS = "static-offline-docs"
PAGE = f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>mtwf</title>
<link rel="stylesheet" href="{ASSETS}/swagger-ui.css">
<link rel="icon" href="{ASSETS}/favicon.png">
<div id="page"></div>
<script src="{ASSETS}/swagger-ui-bundle.js"></script>
<script>
const servers = [{{url: new URL(".", location).href.slice(0, -1)}}];
fetch("openapi.json").then(answer => answer.json()).then(spec => SwaggerUIBundle({{
    spec: {{...spec, servers}}, dom_id: "#page", deepLinking: true, validatorUrl: null,
}}));
</script>
</html>
"""


def add_docs_page(app: FastAPI) -> None:
    @app.api_route("/docs", methods=["GET", "HEAD"], include_in_schema=False)
    async def get_docs() -> HTMLResponse:
        return HTMLResponse(PAGE)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def lead_to_docs() -> RedirectResponse:
        return RedirectResponse("docs")
