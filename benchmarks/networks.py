"""MPI over TCP on one machine, in network namespaces. It needs root, iproute2 and MPICH."""

import os
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

# UCX must be kept off the loopback. In a namespace it finds no route to its own address there, and
# MPI_Init fails. Processes in one namespace form a node, and talk through shared memory.
_TCP = ["env", "UCX_TLS=tcp,self", "UCX_NET_DEVICES=wire", "FI_PROVIDER=tcp"]


def _ip(line):
    return subprocess.run(["ip", *line.split()], check=True, capture_output=True, text=True).stdout


@contextmanager
def _namespaces(count):
    with ExitStack() as stack:
        names = [f"distsvd-{os.getpid()}-{i + 1}" for i in range(count)]
        for name in names:
            _ip(f"netns add {name}")
            stack.callback(_ip, f"netns delete {name}")
            _ip(f"-n {name} link set lo up")
        yield names


@contextmanager
def two_hosts(processes_each=1):
    """A launcher for two namespaces that are joined by a virtual cable, called `wire`."""
    with _namespaces(2) as names, tempfile.TemporaryDirectory() as folder:
        _ip(f"link add wire netns {names[0]} type veth peer name wire netns {names[1]}")
        for i, name in enumerate(names):
            _ip(f"-n {name} addr add 10.99.0.{i + 1}/24 dev wire")
            _ip(f"-n {name} link set wire up")
        time.sleep(1.5)  # the kernel marks a link as running up to a second late
        ssh = Path(folder, "enter")  # "ssh -x 10.99.0.N COMMAND" enters namespace N
        ssh.write_text(
            '#!/bin/sh\n[ "$1" = -x ] && shift\nhost=$1\nshift\n'
            f'exec ip netns exec {names[0][:-1]}"${{host##*.}}" sh -c "$*"\n'
        )
        ssh.chmod(0o755)
        hosts = f"10.99.0.1:{processes_each},10.99.0.2:{processes_each}"
        flags = f"-launcher ssh -launcher-exec {ssh} -localhost 10.99.0.1 -hosts {hosts}"
        yield ["ip", "netns", "exec", names[0], *_TCP, "mpiexec", *flags.split()]
