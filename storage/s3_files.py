"""A store on S3, through obstore, the library behind zarr's ObjectStore.

boto3 would do, but a request costs it several times the processor time, all under the GIL.
"""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from datetime import timedelta
from typing import Any, TypeVar

import numpy as np
from obstore import exceptions
from obstore.store import S3Store

from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.files import A, B, Bytes, Files
from strewn.storage.s3_access import BucketAccess, Signing
from strewn.storage.s3_replies import ErrorReply

log = logging.getLogger(__name__)

T = TypeVar("T")

_PATIENCE_SECONDS = 300  # enough for a server to restart
_FIRST_PATIENCE_SECONDS = 30  # before any answer, a wrong address is likelier than an outage
_QUIET_SECONDS = 3
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 4
_JITTER = random.SystemRandom()  # a model may seed the global one, alike on every worker
_REQUESTS = ThreadPoolExecutor(32, "strewn-s3")


def _is_folder(found: Any) -> bool:
    """Some versions of SeaweedFS answer for a folder as if it were an empty object."""
    return not found.meta["size"] and (
        found.meta["e_tag"] == '""'
        or found.attributes.get("Content-Type") == "httpd/unix-directory"
    )


class S3Files(Files):
    lag = 3  # a server that has just restarted may say "not found"

    def __init__(self, location: str, access: BucketAccess) -> None:
        super().__init__(location)
        self._prefix = location.removeprefix(f"s3://{access.bucket}/")
        self.patience: float = _FIRST_PATIENCE_SECONDS
        self._access, self._lock = access, threading.Lock()
        self._signed: tuple[Signing, S3Store] | None = None
        self._warned = -float(_PATIENCE_SECONDS)

    def _store(self, signing: Signing) -> S3Store:
        with self._lock:
            if not self._signed or self._signed[0] != signing:
                store = S3Store(
                    self._access.bucket,
                    prefix=self._prefix,
                    client_options={"allow_http": True, "timeout": timedelta(seconds=120)},
                    retry_config={"max_retries": 0},  # it would pass over a 400 or a 409
                    **{name: text for name, text in asdict(signing).items() if text},
                )
                self._signed = signing, store
            return self._signed[1]

    def _tried(self, action: str, work: Callable[[S3Store], T], absent: T) -> T:
        """`absent` stands for a key that is not there, or not as a conditional write expects."""
        started, pause, earlier = time.monotonic(), _FIRST_PAUSE, set[str]()
        while True:
            try:
                signing = self._access.signing()
                try:
                    result = work(self._store(signing))
                except (exceptions.BaseError, OSError) as error:
                    reply = ErrorReply.of(error)
                    if reply.absent or reply.status == 412:
                        return absent
                    self._mend(action, reply, signing, again=reply.code in earlier)
                    earlier.add(reply.code)
                    cause = reply.gist
                else:
                    self.expect_server()
                    return result
            except StoreError as error:  # what gave keys before may give them again
                cause = str(error)
            if (now := time.monotonic()) - started > self.patience:
                raise self.failure(action, cause)
            if now - started > _QUIET_SECONDS and now - self._warned > self.patience:
                self._warned = now
                log.warning("%s: %s; trying for up to %g s.", self.location, cause, self.patience)
            # At random, so that workers that were told to slow down do not come back together.
            time.sleep(_JITTER.uniform(0, pause))
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _mend(self, action: str, reply: ErrorReply, signing: Signing, again: bool) -> None:
        """Returns if the request is worth making once more."""
        access, worth, advice = self._access, reply.passing, ""
        if reply.elsewhere:
            worth = access.relocate(signing, reply.region)
            advice = f"; set AWS_REGION to the bucket's region, which is not {signing.region}"
        elif reply.expired:
            # In the midst of a sweep, give whatever renews the keys some time to do so.
            under_way = self.patience == _PATIENCE_SECONDS
            worth = access.renew(signing) or (access.renewable and under_way)
            if not access.renewable:
                advice = "; keys in the environment cannot be renewed, but those of a profile can"
        elif reply.revoked:
            worth = not again and access.renew(signing)
        if not worth:
            raise self.failure(action, reply.gist + advice) from None

    def expect_server(self) -> None:
        self.patience = _PATIENCE_SECONDS

    def get_array(self, key: str) -> Bytes | None:
        def read(store: S3Store) -> Any:
            found = store.get(key)
            return None if _is_folder(found) else found.bytes()

        content = self._tried("read", read, None)
        return None if content is None else np.frombuffer(bytearray(content), np.uint8)

    def _put(self, key: str, content: bytes | Bytes, mode: Any = None) -> bool:
        def send(store: S3Store) -> bool:
            return bool(store.put(key, bytes(content), mode=mode, use_multipart=False))

        return self._tried("write to", send, False)

    def put(self, key: str, content: bytes | Bytes) -> None:
        if not self._put(key, content):
            raise self.failure("write to", f"the server finds no place for {key}")

    def swap(self, key: str, expected: bytes | None, content: bytes) -> bool:
        def read(store: S3Store) -> tuple[Any, bytes | None]:
            found = store.get(key)
            return {"e_tag": found.meta["e_tag"]}, bytes(found.bytes())

        absent: tuple[Any, bytes | None] = "create", None
        mode, held = self._tried("read", read, absent)
        # A write whose answer was lost, and which was sent again, is refused though it went in.
        return held == expected and (self._put(key, content, mode) or self.get(key) == content)

    def move(self, source: str, key: str) -> bool:
        def copy(store: S3Store) -> bool:
            store.copy(source, key)
            return True

        try:
            moved = self._tried("write to", copy, False)
        except StoreFailure as failure:
            # Some versions of SeaweedFS say this of a source that is not there.
            if "InvalidArgument" in str(failure) and self.get(source) is None:
                return False
            raise
        if moved:
            self.delete(source)
        return moved

    def delete(self, key: str) -> None:
        self._tried("write to", lambda store: store.delete(key), None)

    def delete_folder(self, key: str) -> None:
        def delete_all(store: S3Store) -> None:
            for page in store.list(key, chunk_size=1000):
                store.delete([entry["path"] for entry in page])

        self._tried("write to", delete_all, None)

    def is_vacant(self, key: str) -> bool:
        def only_markers(store: S3Store) -> bool:
            # A marker is listed without its last slash, and no object has that name.
            entries = (entry for page in store.list(key) for entry in page)
            return all(not each["size"] and self.get(each["path"]) is None for each in entries)

        def is_object(store: S3Store) -> bool:
            return bool(store.head(key))

        return self._tried("read", only_markers, True) and not self._tried("read", is_object, False)

    def _names(self, folder: str) -> list[str]:
        def listed(store: S3Store) -> list[str]:
            found = store.list_with_delimiter(folder or None)
            return [*found["common_prefixes"], *(entry["path"] for entry in found["objects"])]

        # The console's "Create folder" leaves a marker, which is listed as the folder itself.
        paths = set(self._tried("read", listed, list[str]())) - {folder}
        return [path.rpartition("/")[2] for path in paths]

    def versions(self, folder: str) -> dict[str, tuple[int, str]]:
        def listed(store: S3Store) -> dict[str, tuple[int, str]]:
            entries = (entry for page in store.list(folder, chunk_size=1000) for entry in page)
            return {x["path"]: (x["size"], f"{x['e_tag']} {x['last_modified']}") for x in entries}

        return self._tried("read", listed, dict[str, tuple[int, str]]())

    def each(self, action: Callable[[A], B], items: Iterable[A]) -> list[B]:
        return list(_REQUESTS.map(action, items))
