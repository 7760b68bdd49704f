import pytest

import mtwf


@pytest.fixture
def client(server):
    with mtwf.connect(server.url) as client:
        yield client
