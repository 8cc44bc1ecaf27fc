"""Stores on a real S3 server."""

import json
import time
from pathlib import Path

import numpy as np
import pytest
from harness import (
    COMMAND,
    IMPACT,
    assert_same_arrays,
    background,
    cli,
    free_port,
    statistics,
    write,
)

import strewn
from strewn.storage import lock
from strewn.storage.errors import StoreError
from strewn.storage.locations import files_at


@pytest.fixture
def study():
    return strewn.Study.from_file(IMPACT, runs=100, method="sobol")


def test_a_store_on_s3_is_the_same_as_one_on_disk(s3, sweep, client, study):
    local, remote = (sweep(study, store=store, chunk_size=30) for store in ("s", "s3://sweeps/a/b"))
    assert remote.summary() == local.summary()
    assert_same_arrays(s3.download("a/b", "copy"), "s")
    assert not any(b"dummy-secret" in path.read_bytes() for path in Path("copy").rglob("*.json"))
    assert np.array_equal(remote.to_xarray().latitude, local.to_xarray().latitude)

    s3.client().delete_object(Bucket="sweeps", Key="a/b/x/c/0/0/1")
    assert "x/c/0/0/1 is missing" in str(remote.verify(client)["damaged"])
    assert statistics(strewn.resume(remote.store, client).summary()) == statistics(local.summary())

    larger = study.with_design(runs=128, seed=5)
    assert sweep(larger, store=remote.store, overwrite=True).status()["done"] == 128


def test_other_objects_are_never_replaced(s3, sweep, study):
    s3.client().put_object(Bucket="sweeps", Key="theirs/data.csv", Body=b"1")
    with pytest.raises(strewn.StoreError, match="not a Strewn store"):
        sweep(study, store="s3://sweeps/theirs", overwrite=True)


def test_a_refused_write_stops_clearly_and_reading_still_works(s3, sweep, study, monkeypatch):
    sweep(study, store="s3://sweeps/readable")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "reader")
    assert (
        "cannot write to s3://sweeps/new: AccessDenied"
        in cli("run", IMPACT, "--store", "s3://sweeps/new", status=1).stderr
    )
    assert strewn.open("s3://sweeps/readable").status()["state"] == "complete"


def test_credentials_may_come_from_a_profile_but_must_come_from_somewhere(
    s3, sweep, study, monkeypatch
):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(strewn.StoreError, match="no AWS credentials"):
        sweep(study, store="s3://sweeps/profiled")
    profile = write(
        "keys", "[default]\naws_access_key_id = writer\naws_secret_access_key = dummy-secret"
    )
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(profile.resolve()))
    assert sweep(study, store="s3://sweeps/profiled").summary()["done"] == 100


def test_a_missing_bucket_or_server_is_named(s3, monkeypatch):
    with pytest.raises(strewn.StoreFailure, match="NoSuchBucket"):
        strewn.open("s3://absent/s")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_port()}")
    files_at("s3://sweeps/s").patience = 0.2
    with pytest.raises(strewn.StoreFailure, match=r"cannot read s3://sweeps/s: .*127\.0\.0\.1"):
        strewn.open("s3://sweeps/s")


def test_a_live_lease_is_refused_and_a_silent_one_lapses(s3, monkeypatch):
    location = "s3://sweeps/leased"
    with lock.driver_lock(location), pytest.raises(StoreError, match="another process"):
        lock.driver_lock(location, patience=0).__enter__()
    monkeypatch.setattr(lock, "_LAPSE_SECONDS", 1)
    files_at(location).put(lock.LOCK, json.dumps(["elsewhere/1", 1, 0.0, time.time()]).encode())
    with lock.driver_lock(location):
        assert b"elsewhere" not in files_at(location).get(lock.LOCK)


@pytest.mark.parametrize("store", ["s", "s3://sweeps/raced"])
def test_two_drivers_at_once_leave_a_sound_store(s3, sweep, client, store):
    command = [*COMMAND, "run", IMPACT, "--runs", 3000, "--store", store, "--chunk-size"]
    with background([*command, 100]) as first, background([*command, 70]) as second:
        results = [(process.wait(), process.stderr.read()) for process in (first, second)]
    assert min(results)[0] == 0
    assert all(status == 0 or "another process" in errors for status, errors in results), results
    assert strewn.open(store).verify(client)["ok"]
    calm = sweep(strewn.Study.from_file(IMPACT, runs=3000))
    assert strewn.open(store).to_xarray().equals(calm.to_xarray())
