"""reader.py pipe|socket|terminal COMMAND...: a log reader that a test steers.

It reads nothing until the line "read" comes on its input, and then copies to its own output.
The command's pid and exit code go to standard error.
"""
import os
import pty
import socket
import subprocess
import sys
import threading

OPENERS = {
    "pipe": os.pipe,
    "socket": lambda: [end.detach() for end in socket.socketpair()],
    "terminal": pty.openpty,
}
ours, theirs = OPENERS[sys.argv[1]]()
child = subprocess.Popen(sys.argv[2:], stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs)
os.close(theirs)


def tell(*news):
    print(*news, file=sys.stderr, flush=True)


def copy():
    try:
        while data := os.read(ours, 65536):
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
    except OSError:
        pass  # How a terminal ends.


tell("pid", child.pid)
threading.Thread(target=lambda: tell("exit", child.wait())).start()
for _ in sys.stdin:
    threading.Thread(target=copy).start()
child.kill()
