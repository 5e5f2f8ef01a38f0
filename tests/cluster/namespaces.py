"""Hosts on one machine: each has its own network and mounts, and no route out. It needs root."""

import contextlib
import os
import shutil
import subprocess

from tests.support import process


class Host:
    """The namespaces of a process that does nothing. They end with it and with what runs there."""

    def __init__(self, pid, folder):
        self.pid, self.folder = pid, folder

    def command(self, *words):
        """The words of a command that runs on this host, in its folder."""
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts"]
        return list(map(str, [*enter, "env", f"--chdir={self.folder}", *words]))

    def run(self, *words, check=True, **options):
        done = subprocess.run(self.command(*words), capture_output=True, text=True, **options)
        assert done.returncode == 0 or not check, f"{words}: {done.stdout}{done.stderr}"
        return done.stdout.strip()

    def start(self, *words, log):
        return process(*self.command(*words), log=self.folder / log)


@contextlib.contextmanager
def new_host(folder):
    assert os.geteuid() == 0, "This test needs root, to make network namespaces."
    assert shutil.which("ip"), "On Debian: apt-get install iproute2"
    folder.mkdir(exist_ok=True)
    command = ["unshare", "--net", "--mount", "--uts", "sh", "-c", "echo ready; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        # Until it says so, entering its namespaces would be entering this machine's.
        assert holder.stdout.readline() == b"ready\n", "Namespaces cannot be made here."
        host = Host(holder.pid, folder)
        host.run("ip", "link", "set", "lo", "up")
        yield host
