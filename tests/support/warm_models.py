"""Starts a Python model's process as a fork of one that has done Strewn's imports.

The tests start some 600 of them, and the imports take several times as long as the runs. Each is
still a process of its own that runs the very command, and loads its model afresh. This file is also
the script of the process that they are forked from.
"""

import fcntl
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager

_MOST_BYTES, _MOST_FILES = 1 << 17, 16


class _Fork:
    """As much of a Popen as a Child needs. Its id, and then its status, come down a pipe."""

    def __init__(self, origin, command, env, pass_fds):
        reader, writer = os.pipe()
        self._news, self._lock, self._status = open(reader, "rb", 0), threading.Lock(), None  # noqa: SIM115
        with open(os.devnull) as nothing, open(writer, "wb"):
            request = pickle.dumps((command[-2:], os.getcwd(), env, [0, 1, 2, *pass_fds]))
            socket.send_fds(origin, [request], [writer, nothing.fileno(), 1, 2, *pass_fds])
        self.pid = int(self._news.readline())

    def poll(self):
        return self.wait(0)

    def wait(self, timeout):
        with self._lock:
            if self._status is None and select.select([self._news], [], [], timeout)[0]:
                with self._news:
                    self._status = int(self._news.readline())
        return self._status


@contextmanager
def warm_models(monkeypatch):
    """For the models that this process starts. Those of a command or a script start cold."""
    from strewn.tasks.models.processes import children
    from strewn.tasks.models.python.session import _START

    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)

    class Subprocess:
        def __getattr__(self, name):
            return getattr(subprocess, name)

        def Popen(self, command, **options):
            if _START in command and options["stdin"] == subprocess.DEVNULL:
                return _Fork(ours, command, options["env"], options["pass_fds"])
            return subprocess.Popen(command, **options)

    with theirs:
        origin = subprocess.Popen(
            [sys.executable, "-P", __file__], stdin=theirs, start_new_session=True
        )
    monkeypatch.setattr(children, "subprocess", Subprocess())
    with origin, ours:
        yield


def _become_the_model(news, files, arguments, folder, env, numbers):
    import numpy as np

    os.setsid()
    os.write(news, b"%d\n" % os.getpid())
    spares = [fcntl.fcntl(file, fcntl.F_DUPFD, max(*numbers, *files) + 1) for file in files]
    for file in (news, *files):
        os.close(file)
    for spare, number in zip(spares, numbers, strict=True):
        os.dup2(spare, number)
        os.close(spare)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    np.random.seed()  # noqa: NPY002  # or every fork would draw the same numbers
    code, *sys.argv[1:] = arguments
    exec(code, {})


def _serve():
    import strewn.tasks.models.python.serve  # noqa: F401

    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    requests = socket.socket(fileno=os.dup(0))
    while (received := socket.recv_fds(requests, _MOST_BYTES, _MOST_FILES))[0]:
        news, *files = received[1]
        if not os.fork():  # to wait for the model, and tell how it ended
            requests.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            if not (model := os.fork()):
                return _become_the_model(news, files, *pickle.loads(received[0]))
            for file in files:
                os.close(file)
            try:
                os.write(news, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(model, 0)[1]))
            finally:
                os._exit(0)
        for file in received[1]:
            os.close(file)
    return None


if __name__ == "__main__":
    _serve()
