"""AWS's error replies, regions and expiring keys, from a proxy before a real S3 server."""

import itertools
import json
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from harness import IMPACT, NORMAL, assert_same_arrays, wait_until, write
from s3_proxy import CUT_SHORT, DROPPED, UNANSWERED, Reply, S3Proxy, error

import strewn
from strewn.storage import lock, s3_access, s3_files
from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.locations import files_at, locate

PASSING = {
    "RequestTimeout": error(400, "RequestTimeout"),
    "conflict": error(409, "ConditionalRequestConflict"),
    "aborted": error(409, "OperationAborted"),
    "SlowDown": error(503, "SlowDown"),
    "too many": Reply(429, b""),
    "InternalError": error(500, "InternalError"),
    "gateway": Reply(502, b"<html>Bad Gateway</html>"),
    "dropped": DROPPED,
    "unanswered": UNANSWERED,
    "cut short": CUT_SHORT,
}
EXPIRED = error(400, "ExpiredToken")
NOT_DELETED = (
    b"<DeleteResult><Error><Key>s/k</Key><Code>AccessDenied</Code>"
    b"<Message>Locked</Message></Error></DeleteResult>"
)
IN_LONDON = (("x-amz-bucket-region", "eu-west-2"),)
SMALL = {"inputs": {"x": NORMAL}, "outputs": {"y": "x"}, "design": {"runs": 20}}


@pytest.fixture
def proxy(s3, monkeypatch, here):
    monkeypatch.setattr(s3_files, "_FIRST_PAUSE", 0.002)
    monkeypatch.setattr(s3_access, "_LEAST_HOLD_SECONDS", 0.01)
    monkeypatch.setenv("HOME", str(here))
    with S3Proxy(s3.env["AWS_ENDPOINT_URL"]) as proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
        yield proxy


@pytest.fixture
def location(here):
    return f"s3://sweeps/{here.name}"


@pytest.fixture
def keyless(proxy, monkeypatch):
    """With no keys in the environment."""
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")


def in_turn(*faults):
    turns = itertools.cycle(faults)
    return lambda request: next(turns)


def profile(key, name="default", more=""):
    return f"[{name}]\naws_access_key_id = {key}\naws_secret_access_key = dummy-secret\n{more}"


@pytest.mark.parametrize("fault", PASSING)
def test_every_kind_of_request_outlives_a_passing_error(proxy, location, fault):
    files, proxy.fault = files_at(location), in_turn(PASSING[fault], PASSING[fault], None)
    files.put("a/1", b"12345678")
    assert files.get("a/1") == b"12345678"
    assert files.swap("a/2", None, b"first")
    assert files.swap("a/2", b"first", b"second")
    assert not files.swap("a/2", b"first", b"third")
    assert files.children("a") == ["1", "2"]
    assert files.move("a/2", "a/3")
    assert not files.move("a/2", "a/3")
    assert files.get("a/3") == b"second"
    files.delete("a/1")
    assert files.get("a/1") is None
    proxy.fault = in_turn(PASSING[fault], None, None, PASSING[fault], None, None, None)
    files.delete_folder("a")
    assert files.children("a") == []


def test_a_copy_that_fails_after_its_status_of_200_is_made_again(proxy, location):
    (files := files_at(location)).put("old", b"1")
    faults = iter([error(200, "InternalError"), error(200, "SlowDown")])
    proxy.fault = lambda request: next(faults, None)
    assert files.move("old", "new")
    assert files.get("new") == b"1"


def test_a_refused_copy_is_an_error_unless_there_was_nothing_to_copy(proxy, location):
    (files := files_at(location)).put("old", b"1")
    proxy.fault = in_turn(error(400, "InvalidArgument"), None)
    assert not files.move("absent", "new")
    with pytest.raises(StoreFailure, match="InvalidArgument"):
        files.move("old", "new")


def test_a_sweep_through_all_of_them_equals_a_calm_one(proxy, s3, sweep, location, here):
    study = strewn.Study.from_file(IMPACT, runs=100)
    proxy.fault = in_turn(*(each for fault in PASSING.values() for each in (fault, None, None)))
    stormy, calm = (sweep(study, store=store, chunk_size=50) for store in (location, "calm"))
    assert stormy.summary() == calm.summary()
    assert stormy.to_xarray().equals(calm.to_xarray())
    assert_same_arrays(s3.download(here.name, "copy"), "calm")


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (error(403, "AccessDenied"), "AccessDenied"),
        (error(403, "RequestTimeTooSkewed"), "RequestTimeTooSkewed"),
        (error(501, "NotImplemented"), "NotImplemented"),
        (EXPIRED, "ExpiredToken.*keys in the environment cannot be renewed"),
        (Reply(200, NOT_DELETED), "AccessDenied"),
    ],
)
def test_a_lasting_error_is_named_at_the_first_reply(proxy, reply, said):
    proxy.fault = in_turn(reply)
    with pytest.raises(StoreFailure, match=said):
        files_at("s3://sweeps/s").delete("k")
    assert len(proxy.requests) == 1


@pytest.mark.parametrize("fault", ["conflict", "unanswered"])
def test_the_lease_is_renewed_after_an_outage_that_outlasts_all_patience(
    proxy, location, monkeypatch, fault
):
    def writes():
        return sum(request.method == "PUT" for request in proxy.requests)

    monkeypatch.setattr(lock, "_RENEW_SECONDS", 0.02)
    monkeypatch.setattr(s3_files, "_PATIENCE_SECONDS", 0)
    with lock.driver_lock(location):
        proxy.fault = lambda request: PASSING[fault] if request.method == "PUT" else None
        wait_until(lambda: writes() > 3, 30)
        proxy.fault = in_turn(None)
        before = files_at(location).get(lock.LOCK)
        wait_until(lambda: files_at(location).get(lock.LOCK) != before, 30)
    assert files_at(location).get(lock.LOCK) is None


@pytest.mark.parametrize(
    "reply",
    [
        error(301, "PermanentRedirect", headers=IN_LONDON),
        error(400, "AuthorizationHeaderMalformed", "<Region>eu-west-2</Region>"),
        error(400, "IllegalLocationConstraintException", "", IN_LONDON),
    ],
    ids=["redirected", "wrongly signed", "opt-in region"],
)
def test_a_bucket_in_another_region_is_found_there(proxy, sweep, location, reply):
    def answer(request):
        if request.region != "eu-west-2":
            return reply
        return Reply(200, b"", IN_LONDON) if request.method == "HEAD" else None

    proxy.fault = answer
    assert sweep(store=location, **SMALL).summary()["done"] == 20
    assert 1 <= sum(request.region != "eu-west-2" for request in proxy.requests) <= 2


def test_a_region_that_cannot_be_found_is_asked_for(proxy, location):
    proxy.fault = in_turn(error(400, "AuthorizationHeaderMalformed"), Reply(403, b""))
    with pytest.raises(StoreFailure, match="set AWS_REGION"):
        strewn.open(location)


@pytest.mark.parametrize(
    ("env", "key", "region"),
    [
        ({}, "usual", "eu-north-1"),
        ({"AWS_PROFILE": "work"}, "working", "ap-south-1"),
        ({"AWS_PROFILE": "work", "AWS_REGION": "sa-east-1"}, "working", "sa-east-1"),
        ({"AWS_DEFAULT_REGION": "us-west-2"}, "usual", "us-west-2"),
        ({"AWS_ACCESS_KEY_ID": "own", "AWS_SECRET_ACCESS_KEY": "dummy"}, "own", "eu-north-1"),
    ],
)
def test_a_profile_may_be_only_in_the_config_file(
    proxy, keyless, location, monkeypatch, env, key, region
):
    usual = profile("usual", more="region = eu-north-1\n")
    write(".aws/config", usual + profile("working", "profile work", "region = ap-south-1"))
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    assert files_at(location).get("k") is None
    assert [(each.key, each.region) for each in proxy.requests] == [(key, region)]


def test_the_endpoint_may_be_the_profiles_or_just_that_of_s3(proxy, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", own := f"{proxy.url}/s3")
    assert s3_access.BucketAccess("sweeps").signing().endpoint == own
    write(".aws/config", f"[default]\nendpoint_url = {proxy.url}/profile")
    monkeypatch.delenv("AWS_ENDPOINT_URL_S3")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert s3_access.BucketAccess("sweeps").signing().endpoint == f"{proxy.url}/profile"


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("AWS_PROFILE", "absent", r"profile \(absent\) could not be found"),
        ("AWS_ENDPOINT_URL", "127.0.0.1:9", "write the S3 endpoint as"),
        ("AWS_REGION", "eu west", "not an AWS region"),
        ("AWS_SESSION_TOKEN", "pasted\n", "line break"),
    ],
)
def test_a_bad_setting_is_named(proxy, location, monkeypatch, name, value, said):
    monkeypatch.setenv(name, value)
    with pytest.raises(StoreError, match=said):
        strewn.open(location)


def hand_out(key, minutes):
    """Through a profile's `credential_process`."""
    ends = (datetime.now(UTC) + timedelta(minutes=minutes)).isoformat()
    keys = {"AccessKeyId": key, "SecretAccessKey": "dummy", "SessionToken": f"of-{key}"}
    write("keys.json", json.dumps({"Version": 1, "Expiration": ends, **keys}))
    write(".aws/config", f"[default]\ncredential_process = cat {Path('keys.json').resolve()}")


def test_keys_are_renewed_before_they_expire(proxy, keyless, location, monkeypatch):
    monkeypatch.setattr(s3_access, "_HOLD_SECONDS", 0)
    for key, minutes in (("first", 5), ("second", 60), ("needless", 60)):
        hand_out(key, minutes)
        files_at(location).put("k", b"")
    assert [each.token for each in proxy.requests] == ["of-first", "of-second", "of-second"]


@pytest.mark.parametrize("source", ["process", "file"])
def test_a_sweep_waits_for_new_keys_when_its_own_expire(proxy, keyless, sweep, location, source):
    def give(key):
        hand_out(key, 60) if source == "process" else write(".aws/credentials", profile(key))

    def expire(request):
        if request.key == "new" or len(proxy.requests) < 40:
            return None
        if next(refusals) == 4:
            give("new")
        return EXPIRED

    give("old")
    proxy.fault, refusals = expire, itertools.count()
    assert sweep(store=location, **SMALL).verify()["ok"]
    assert proxy.requests[-1].key == "new"


def test_a_source_of_keys_may_fail_for_a_while(proxy, keyless, location, caplog, monkeypatch):
    hand_out("old", 60)
    (files := files_at(location)).put("k", b"1")
    os.remove("keys.json")
    monkeypatch.setattr(s3_files, "_QUIET_SECONDS", 0)

    def expire(request):
        if "cannot use the AWS settings" in caplog.text:
            hand_out("new", 60)
        return EXPIRED if request.key == "old" else None

    proxy.fault = expire
    assert files.get("k") == b"1"


def test_keys_that_had_expired_from_the_start_are_not_waited_for(proxy, keyless, location):
    write(".aws/credentials", profile("old"))
    proxy.fault = in_turn(EXPIRED)
    with pytest.raises(StoreFailure, match="ExpiredToken"):
        strewn.open(location)
    assert len(proxy.requests) == 1


def test_markers_of_folders_are_no_obstacle(s3, sweep, location, here):
    def mark(*folders):
        for folder in folders:
            s3.client().put_object(Bucket="sweeps", Key=f"{here.name}/{folder}", Body=b"")

    mark("", "made-by-hand/")
    sweep(store=location, **SMALL)
    mark("y/", "y/c/", "_strewn/", "_strewn/commits/", "y_$folder$")  # as a copying tool leaves
    assert files_at(location).children("y") == ["c", "zarr.json"]
    sweep(store=location, overwrite=True, **SMALL | {"outputs": {"z": "x"}})
    assert sweep(store=location, overwrite=True, **SMALL).verify()["ok"]
    for store, theirs in (("one", "one/empty"), ("two", "two/logs/empty")):
        mark(theirs)
        with pytest.raises(StoreError, match="is not empty"):
            sweep(store=f"{location}/{store}", **SMALL)


def test_an_address_is_read_as_a_path_would_be(s3, sweep, location):
    assert sweep(store=f"{location}//c/", **SMALL).store == f"{location}/c"
    for address in ("s3://b/a/../c", "s3://b/./c", "s3://b/a\nc", "s3://a b/c", "s3://b//"):
        with pytest.raises(StoreError, match="on S3"):
            locate(address)
