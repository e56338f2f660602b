import pytest
from hypothesis import settings

from ecofem.stack import one_thread

pytest_plugins = ["reader_fixtures", "stored_runs"]
one_thread()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _only_marked_tests_launch_ranks(request, monkeypatch):
    if not request.node.get_closest_marker("ranks"):
        monkeypatch.setattr("support.launcher", lambda _: pytest.fail("this test needs @pytest.mark.ranks"))
