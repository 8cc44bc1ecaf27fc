"""The deployment files: checked against schemas, and their commands run as plain processes."""

import os
import re
import shlex
import subprocess
from importlib.metadata import PackageNotFoundError, distribution

import pytest
import yaml
from harness import IMPACT, ROOT, free_port, strict_json, wait_until
from services import SEARCH_PATH, Service, answers, need, s3_environment, seaweed_ports, weed

DEPLOY = ROOT / "deploy"
JOB = yaml.safe_load((DEPLOY / "kubernetes/daskjob.yaml").read_text())
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]


def closed(schema):
    """Without this a misspelt key would pass."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
        if schema.get("x-kubernetes-int-or-string") or schema.get("format") == "int-or-string":
            schema = {"type": ["integer", "string"]}
    return schema


def test_the_job_fits_the_operators_schema():
    try:
        operator = distribution("dask-kubernetes")
    except PackageNotFoundError:
        need(False, "dask-kubernetes (the services extra)")
    import jsonschema

    path = next(file for file in operator.files if str(file).endswith("crds/daskjob.yaml"))
    (version,) = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"][
        "versions"
    ]
    schema = closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    assert JOB["apiVersion"] == f"kubernetes.dask.org/{version['name']}"
    jsonschema.Draft7Validator(schema).validate(JOB["spec"])
    misspelt = yaml.safe_load(yaml.safe_dump(JOB["spec"]).replace("envFrom", "envForm"))
    assert not jsonschema.Draft7Validator(schema).is_valid(misspelt)


def finish(command, env, folder):
    return subprocess.check_output(command, env=os.environ | env, cwd=folder, text=True)


def test_the_jobs_commands_run_a_sweep(s3, here):
    port, cluster = free_port(), JOB["spec"]["cluster"]["spec"]
    env = {"PATH": SEARCH_PATH, "DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{port}"}
    (here / "study.toml").write_text(IMPACT.read_text().replace("1_000_000", "1000"))
    with Service(here / "pods") as pods:
        for role in ("scheduler", "worker"):
            arguments = cluster[role]["spec"]["containers"][0]["args"]
            arguments = [str(port) if each == "8786" else each for each in arguments]
            pods.start(role, [*arguments, *LOOPBACK], env)
        driver = JOB["spec"]["job"]["spec"]["containers"][0]
        line = driver["args"][0].replace("/study/", f"{here}/") + " --json"
        assert strict_json(finish([*driver["command"], line], env, here))["done"] == 1000


def test_the_images_and_the_compose_files_commands_run_a_sweep(here):
    port, ports = free_port(), seaweed_ports()
    text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", (DEPLOY / "compose.yaml").read_text())
    for name, local in {
        "8786": port,
        "scheduler:": "127.0.0.1:",
        "=s3": "=127.0.0.1",
        "0.0.0.0": "127.0.0.1",
    }.items():
        text = re.sub(rf"(?<!  ){re.escape(name)}", str(local), text)
    services = yaml.safe_load(text)["services"]
    keys = [
        services["s3"]["environment"][f"AWS_{name}"]
        for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY")
    ]
    env = s3_environment(ports, *keys) | {"PATH": SEARCH_PATH}
    server = weed([each.replace("/data", ".") for each in services["s3"]["command"]], ports)

    (warm_up,) = re.findall(r"^RUN (strewn .*)", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    finish(["sh", "-c", warm_up], env, here)
    with Service(here / "containers") as containers:
        containers.start("s3", server, env)
        for role in ("scheduler", "worker"):
            containers.start(role, [*services[role]["command"], *LOOPBACK], env)
        wait_until(lambda: answers(env["AWS_ENDPOINT_URL"]))
        finish(services["bucket"]["command"], env, here)
        printed = finish(
            [*services["sweep"]["command"], *shlex.split("--runs 1000 --json")], env, here
        )
    assert strict_json(printed)["done"] == 1000


@pytest.mark.parametrize("name", ["small", "large"])
def test_the_slurm_files_are_valid(name):
    from strewn.sweeps.clusters import read_cluster

    assert read_cluster(DEPLOY / "slurm" / f"{name}.toml").encrypted
