import os

from hypothesis import settings

# Tests run side by side, so each keeps to one core.
for pool in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(pool, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

pytest_plugins = ["support.kafka"]


def pytest_collection_modifyitems(items):
    """The long files, which use Kafka, start first and do not make one worker finish late."""
    long = {item.path for item in items if "broker" in item.fixturenames}
    items.sort(key=lambda item: item.path not in long)
