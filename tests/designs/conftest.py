import json

import pytest


@pytest.fixture(scope="session")
def cases(shared):
    return {c["id"]: c for c in json.loads((shared / "reference/designs.json").read_text())}
