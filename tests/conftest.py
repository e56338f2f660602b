from hypothesis import settings

from ecofem.stack import one_thread

pytest_plugins = ["reader_fixtures", "stored_runs"]
one_thread()
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
