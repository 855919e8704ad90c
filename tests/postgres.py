"""A real PostgreSQL on loopback. Use it with `from tests.postgres import postgres_url  # noqa: F401`."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.system import not_installed

USER, PASSWORD = "planner", "s3cret-Pa55"


def _programs():
    initdb = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
    if initdb is None:
        not_installed("PostgreSQL")
    return Path(initdb).parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="session")
def postgres_url():
    programs, port = _programs(), free_port()
    # The server refuses to run as root, and its user cannot enter pytest's own folders.
    owner = {"user": "postgres", "group": "postgres", "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(prefix="shelfcast-postgres-", dir="/tmp") as folder:

        def call(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120, **owner)
            assert done.returncode == 0, done.stdout + done.stderr

        password = Path(folder, "password")
        password.write_text(PASSWORD)
        if owner:
            for path in (folder, password):
                shutil.chown(path, "postgres", "postgres")
        call("initdb", "-U", USER, "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "--no-sync")
        settings = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c fsync=off"
        call("pg_ctl", "-l", "log", "-o", settings, "-w", "start")
        try:
            yield f"postgresql://{USER}:{PASSWORD}@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "-m", "immediate", "-w", "stop")
