import sys

import pytest

from tests.fuzz.harness import Sandbox, fuzz_in


@pytest.fixture(scope="session")
def sandbox():
    if sys.platform != "linux":
        pytest.skip("needs Linux's limits on memory")
    with Sandbox() as shared:
        yield shared


@pytest.fixture
def fuzz(sandbox, tmp_path, request):
    return lambda *args, **options: fuzz_in(sandbox, tmp_path, request.node.name, *args, **options)
