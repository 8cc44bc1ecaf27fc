"""Real servers on loopback: Dask with TLS, and SeaweedFS for S3."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tomllib
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from harness import ROOT, free_port, wait_until, write

DASK = [sys.executable, "-m", "dask"]
QUIET = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
SEARCH_PATH = (
    f"{Path(sys.executable).parent}:{ROOT}/.cache/seaweedfs/bin:{os.environ['PATH']}:/usr/sbin"
)


def need(present, what):
    """CI must have every service. Elsewhere a test that lacks one is skipped."""
    if not present:
        (pytest.fail if os.environ.get("STREWN_REQUIRE_SERVICES") else pytest.skip)(f"needs {what}")
    return present


def need_solver(study):
    """The program that a study file runs, if any."""
    command = tomllib.loads(Path(study).read_text("utf-8")).get("model", {}).get("command")
    return command and need(shutil.which(command[0]), command[0])


class Service(ExitStack):
    """Processes that can be killed and started again, and that end with the block."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.commands, self.processes = Path(folder), {}, {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self.callback(lambda: [self.kill(name) for name in list(self.processes)])

    def start(self, name, command=None, env=None):
        command, env = self.commands[name] = (command, env) if command else self.commands[name]
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=os.environ | (env or {}),
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def kill(self, name):
        with suppress(ProcessLookupError):
            os.killpg(self.processes[name].pid, signal.SIGKILL)
        self.processes[name].wait()


class DaskCluster(Service):
    """A scheduler and workers, in a folder that has none of the user's files."""

    def __init__(self, folder, workers=1, tls=False, env=None, threads=2):
        super().__init__(folder)
        port, secure = free_port(), []
        self.address = f"{'tls' if tls else 'tcp'}://127.0.0.1:{port}"
        settings = f'address = "{self.address}"\nwait = 120\n'
        if tls:
            from distributed import Security

            security = Security.temporary()
            cert = write(self.folder / "cert.pem", security.tls_worker_cert)
            key = write(self.folder / "key.pem", security.tls_worker_key)
            secure = [
                "--protocol",
                "tls",
                "--tls-ca-file",
                cert,
                "--tls-cert",
                cert,
                "--tls-key",
                key,
            ]
            settings += '[tls]\nca_file = "cert.pem"\ncert = "cert.pem"\nkey = "key.pem"\n'
        self.file = write(self.folder / "cluster.toml", settings)
        announce = ["--port", port, "--scheduler-file", "scheduler.json"]
        self.start("scheduler", [*DASK, "scheduler", *announce, *QUIET, *secure])
        for i in range(workers):
            worker = [*DASK, "worker", self.address, "--nthreads", threads, "--no-nanny"]
            self.start(f"worker{i}", [*worker, *QUIET, *secure], env)


class S3Server(Service):
    """With a bucket "sweeps". The user "reader" may not write."""

    def __init__(self, folder):
        super().__init__(folder)
        users = {"writer": ["Admin", "Read", "Write", "List"], "reader": ["Read", "List"]}
        identities = [
            {
                "name": name,
                "credentials": [{"accessKey": name, "secretKey": "dummy-secret"}],
                "actions": actions,
            }
            for name, actions in users.items()
        ]
        write(self.folder / "keys.json", json.dumps({"identities": identities}))
        self.ports = seaweed_ports()
        self.env = s3_environment(self.ports, "writer", "dummy-secret")
        options = (
            "-dir=. -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.telemetry=false -s3 "
            "-s3.config=keys.json -s3.port.iceberg=0 -s3.port.lance=0 "
            "-master.volumeSizeLimitMB=64 -volume.max=100"
        )
        self.start("s3", weed(["server", *options.split()], self.ports))
        wait_until(lambda: answers(self.env["AWS_ENDPOINT_URL"]))
        self.client().create_bucket(Bucket="sweeps")

    def client(self):
        import boto3

        return boto3.client(
            "s3",
            endpoint_url=self.env["AWS_ENDPOINT_URL"],
            aws_access_key_id="writer",
            aws_secret_access_key="dummy-secret",
            region_name="us-east-1",
        )

    def download(self, prefix, folder):
        client = self.client()
        for page in client.get_paginator("list_objects_v2").paginate(
            Bucket="sweeps", Prefix=f"{prefix}/"
        ):
            for key in (entry["Key"] for entry in page["Contents"]):
                path = Path(folder, key.removeprefix(f"{prefix}/"))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(client.get_object(Bucket="sweeps", Key=key)["Body"].read())
        return folder


def weed(arguments, ports):
    """SeaweedFS's command line. A version without Lance has no flag to turn that off."""
    program = need(shutil.which("weed", path=SEARCH_PATH), "SeaweedFS's weed")
    usage = subprocess.run([program, "server", "-h"], capture_output=True, text=True)
    if "s3.port.lance" not in usage.stdout + usage.stderr:
        arguments = [each for each in arguments if each != "-s3.port.lance=0"]
    return [program, *arguments, *(f"-{name}={port}" for name, port in ports.items())]


def seaweed_ports():
    parts = ("master", "volume", "filer", "s3")
    return {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}


def s3_environment(ports, key, secret):
    return {
        "AWS_ACCESS_KEY_ID": key,
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{ports['s3.port']}",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def answers(url):
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2).close()
    except urllib.error.HTTPError:
        return True
    except OSError:
        return False
    return True
