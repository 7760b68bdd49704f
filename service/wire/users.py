"""From the name by which a field refers to a user, to that user's index."""

from collections.abc import Sequence

from service.errors import InvalidRequestError
from service.wire.faults import excerpt, nearest_name


class UserIndex:
    """`ids` has None for the only user if it has no name; `listed_in` is the users' own field."""

    def __init__(self, ids: Sequence[str | None], listed_in: str) -> None:
        self.ids, self._listed_in = ids, listed_in
        self._index_of = {name: index for index, name in enumerate(ids)}
        if len(ids) == 1:
            self._index_of[None] = 0

    def find(self, name: str | None, path: str) -> int:
        index = self._index_of.get(name)
        if index is None:
            raise InvalidRequestError.at(path, self._why_not(name))
        return index

    def _why_not(self, name: str | None) -> str:
        if name is None:
            return "is required unless there is exactly one user"
        cause = f"{excerpt(name)} is not the id of a user in {self._listed_in}"
        if nearest := nearest_name(name, [known for known in self.ids if known], cutoff=0):
            return f"{cause}; the nearest is {excerpt(nearest)}"
        return f"{cause}; leave it out" if self.ids else f"{cause}, which is empty"
