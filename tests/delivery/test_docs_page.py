"""/docs in a real browser, directly and under a proxy's path prefix."""

import json
import shutil

import httpx
import pytest
from playwright.sync_api import sync_playwright

from service.api.openapi import RECORDED_ANSWERS
from tests.proxies import nginx
from tests.servers import wait_until

UNDER_PREFIX = [("location / {", "location /radio/mtwf/ { rewrite ^/radio/mtwf(/.*) $1 break;")]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture(params=["direct", "prefixed"])
def root_url(request, server):
    if request.param == "direct":
        yield f"{server.url}/"
        return
    addresses = dict.fromkeys(["replica-1", "replica-2"], "127.0.0.1")
    with nginx(addresses, httpx.URL(server.url).port, UNDER_PREFIX) as port:
        url = f"http://127.0.0.1:{port}/radio/mtwf/"
        wait_until(lambda: httpx.get(f"{url}readyz", trust_env=False).is_success)
        yield url


def test_a_visitor_sees_a_real_answer_and_gets_it_too(browser, root_url, tmp_path):
    page, asked, faults = browser.new_page(), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("response", lambda response: response.status >= 400 and faults.append(response.url))
    page.on("pageerror", lambda error: faults.append(error.message))

    page.goto(root_url)
    route = page.locator("#operations-allocation-allocate")
    route.locator(".opblock-summary-control").click()
    shown = json.loads(route.locator('tr[data-code="200"] pre.example').inner_text())
    route.get_by_role("button", name="Try it out").click()
    with page.expect_response(f"{root_url}allocate") as answer:
        route.get_by_role("button", name="Execute").click()
    route.locator(".live-responses-table").wait_for()
    page.screenshot(path=tmp_path / "docs.png", full_page=True)

    assert shown == json.loads(RECORDED_ANSWERS.read_text())["/allocate"]
    assert answer.value.json()["total_power_w"] == pytest.approx(shown["total_power_w"])
    assert [url for url in asked if not url.startswith((root_url, "data:", "blob:"))] == []
    assert faults == []
