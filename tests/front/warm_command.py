"""The `gridclear` command without its second of imports: each call is a fork of one process that has made them.

``warm_command.py FOLDER`` writes a `gridclear` for the PATH into the folder, and serves it until it is stopped.
"""

import json
import os
import signal
import socket
import sys
import traceback
from importlib import import_module
from pathlib import Path

CALLER = """#!/bin/sh
exec "{python}" -IS -c '
import json, os, socket, sys
with socket.socket(socket.AF_UNIX) as link:
    link.connect("{address}")
    socket.send_fds(link, [b"."], [0, 1, 2])
    link.sendall(json.dumps([sys.argv[1:], os.getcwd(), dict(os.environ)]).encode() + b"\\n")
    sys.exit(int(link.recv(8) or 70))
' "$@"
"""


def answer(link):
    """In a fork, with the caller's streams, folder and environment."""
    from app.cli import main

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for number, stream in enumerate(socket.recv_fds(link, 1, 3)[1]):
        os.dup2(stream, number)
        os.close(stream)
    sys.stdin, sys.stdout, sys.stderr = (os.fdopen(n, mode, closefd=False) for n, mode in enumerate("rww"))
    arguments, folder, variables = json.loads(link.makefile().readline())
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    try:
        code = main(arguments)
    except SystemExit as stop:
        code = stop.code
    except Exception:
        traceback.print_exc()
        code = 1
    sys.stdout.flush()
    sys.stderr.flush()
    link.sendall(str(code or 0).encode())


def serve(folder):
    for name in ("client", "export", "formats.tables.workbook"):
        import_module(f"gridclear.{name}")

    import_module("gridclear.clearing").warm_up()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address := str(folder / "socket"))
    listener.listen()
    draft = folder / "draft"
    draft.write_text(CALLER.format(python=sys.executable, address=address))
    draft.chmod(0o700)
    draft.rename(folder / "gridclear")
    while True:
        with listener.accept()[0] as link:
            if os.fork() == 0:
                return answer(link)


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
