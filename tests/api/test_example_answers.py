import pytest

from service.lab.example_answers import ask_examples


def nearly(value):
    """Equal but for solve times, and for the last digits, which vary with the CPU."""
    if isinstance(value, dict):
        return {name: nearly(item) for name, item in value.items()} | (
            {"solve_time_s": pytest.approx(0, abs=60)} if "solve_time_s" in value else {}
        )
    if isinstance(value, list):
        return [nearly(item) for item in value]
    return pytest.approx(value, rel=1e-6) if isinstance(value, float) else value


def test_the_docs_show_what_the_service_answers(http):
    real, paths = ask_examples(http), http.get("/openapi.json").json()["paths"]
    posts = {path: methods["post"] for path, methods in paths.items() if "post" in methods}
    assert real.keys() - posts.keys() == {"400", "413", "415", "422"}
    for path, operation in posts.items():
        for status, response in operation["responses"].items():
            (content,) = response["content"].values()
            if status == "200" or status in real:
                answer = real[path if status == "200" else status]
                assert answer == nearly(content["example"]), "run `make openapi`"
            else:
                assert content["example"]["status"] == int(status)
