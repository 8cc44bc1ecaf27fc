import gc
import hashlib
import logging
import os
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# Until the tests are collected. What is made by then lasts, and searching it for garbage is slow.
gc.disable()

# numba's cache misses edits to a kernel's parts in other files, so each version of the source has
# a cache of its own.
_source = b"".join(path.read_bytes() for path in sorted((ROOT / "tasks").rglob("*.py")))
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".cache" / hashlib.sha256(_source).hexdigest()[:12])

# Its idle threads spin, on cores that other tests need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# Otherwise every process that a test starts compiles Strewn's source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# By their fixtures, the helpers that they call, their files, or the first word of their names.
SERVICES = {"s3_server", "slurm", "grid_engine", "nodes", "secure", "pair"}
SERVICES |= {"DaskCluster", "LocalCluster", "background"}
SERVICES |= {"test_deploy", "test_faults", "test_solvers", "test_submit", "chromium"}
SLOW_FILES = {"test_docs", "test_interruption"}


# Left on, these take a twentieth of a core while the cluster is idle.
_NO_WATCHING = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    first_cases = {item.function: item for item in reversed(items)}
    for item in items:
        if item is not first_cases[item.function]:
            item.add_marker(pytest.mark.further)
        names = {*item.fixturenames, *item.function.__code__.co_names, item.path.stem}
        if SERVICES & {*names, item.name.split("_")[1]}:
            item.add_marker(pytest.mark.service)
        if item.get_closest_marker("service") or item.path.stem in SLOW_FILES:
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop():
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _models_start_warm():
    from warm_models import warm_models

    cold = os.environ.get("STREWN_COLD_MODELS")
    with pytest.MonkeyPatch.context() as patch, nullcontext() if cold else warm_models(patch):
        yield


@pytest.fixture(scope="session")
def client():
    """A real scheduler and two worker threads in this process."""
    import dask.config
    from distributed import Client, LocalCluster

    with (
        dask.config.set(_NO_WATCHING),
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder that is also the current one."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def sweep(client, here):
    """Runs a study, given as tables or as a Study, into a new store."""
    import strewn

    stores = (here / f"sweep{number}.zarr" for number in range(1000))

    def run(
        study=None, *, store=None, chunk_size=None, overwrite=False, retry_failed=False, **tables
    ):
        return strewn.run(
            study or strewn.Study(**tables),
            store or next(stores),
            client,
            chunk_size=chunk_size,
            overwrite=overwrite,
            retry_failed=retry_failed,
        )

    return run


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    from services import S3Server

    with S3Server(tmp_path_factory.mktemp("s3")) as server:
        yield server


@pytest.fixture
def s3(s3_server, here, monkeypatch):
    for name, value in s3_server.env.items():
        monkeypatch.setenv(name, value)
    return s3_server


@pytest.fixture(autouse=True)
def _no_real_home_or_cloud(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("HOME", str(tmp_path_factory.getbasetemp()))
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture(autouse=True)
def _no_folder_twice(request):
    """pytest deletes a passed test's folder, and would give its name to the next."""
    yield
    if folder := request.node.funcargs.get("tmp_path"):
        folder.mkdir(exist_ok=True)
