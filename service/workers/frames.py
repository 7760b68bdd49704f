"""Messages between the server and its own worker processes: a length, then a pickle."""

import pickle
import struct

HEADER = struct.Struct("!Q")


def frame(message: object) -> tuple[bytes, bytes]:
    payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(payload)), payload
