"""Messages between the server and its own workers: two lengths, a pickle, and a body.

The body stays outside the pickle, so that the server's event loop need not copy it.
"""

import pickle
import struct

HEADER = struct.Struct("!QQ")
JOB_NUMBER = struct.Struct("!Q")


def frame(message: object, body: bytes = b"") -> tuple[bytes, bytes]:
    pickled = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(pickled), len(body)) + pickled, body
