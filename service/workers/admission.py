"""Which requests may wait: a body takes memory as it arrives, and a place once it is whole.

So uploads that stall keep nobody out of the queue.
"""

from collections.abc import Callable
from typing import Self

from service.errors import NotReadyError, OverloadedError
from service.settings import Settings
from service.workers.lanes import Lane

Reserve = Callable[[int], None]


class WaitingRoom:
    """Each lane has its own, so that planning cannot take the places or the memory of frames."""

    def __init__(self, lane: Lane, settings: Settings) -> None:
        self.lane, self.settings = lane, settings
        self.uploads = self.places_taken = self.buffered_bytes = 0

    def require_place(self) -> None:
        if not self.lane.is_accepting:
            raise NotReadyError("no worker is warm yet; /readyz tells when one is")
        if self.places_taken >= max(self.lane.ready_workers, 1) + self.settings.max_queue:
            raise queue_full(self.settings)


class Admission:
    """What one request holds in the room, for as long as its `with` block lasts."""

    def __init__(self, room: WaitingRoom) -> None:
        self._room, self._reserved_bytes, self._has_place = room, 0, False

    def __enter__(self) -> Self:
        self._room.require_place()  # Spares an upload that would be refused at its end.
        self._room.uploads += 1
        return self

    def reserve(self, size_bytes: int) -> None:
        room = self._room
        is_alone = room.buffered_bytes == self._reserved_bytes
        if room.buffered_bytes + size_bytes > room.settings.max_buffered_bytes and not is_alone:
            raise OverloadedError("too many bytes are waiting (MTWF_MAX_BUFFERED_BYTES)")
        self._reserved_bytes += size_bytes
        room.buffered_bytes += size_bytes

    def take_place(self) -> None:
        self._room.require_place()
        self._room.uploads -= 1
        self._room.places_taken += 1
        self._has_place = True

    def __exit__(self, *_: object) -> None:
        self._room.buffered_bytes -= self._reserved_bytes
        if self._has_place:
            self._room.places_taken -= 1
        else:
            self._room.uploads -= 1


def queue_full(settings: Settings) -> OverloadedError:
    return OverloadedError(f"the queue of {settings.max_queue} is full (MTWF_MAX_QUEUE)")
