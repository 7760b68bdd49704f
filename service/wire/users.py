"""From the name by which a field refers to a user, to that user's index."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.wire.faults import excerpt, nearest_name


class OfUser(Protocol):
    @property
    def user(self) -> str | None: ...


Item = TypeVar("Item", bound=OfUser)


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

    def get(self, name: str, otherwise: int) -> int:
        return self._index_of.get(name, otherwise)

    def owners(self, items: Sequence[OfUser], path: str) -> list[int]:
        """The user of each item in the list at `path`."""
        try:
            return [self._index_of[item.user] for item in items]
        except KeyError:
            return [self.find(item.user, f"{path}[{i}].user") for i, item in enumerate(items)]

    def present(
        self, items: Iterable[Item], path: str, warnings: list[Finding]
    ) -> Iterator[tuple[int, Item]]:
        """Each item with its user's index. One left over from a user that has gone is passed over
        with a warning, since it must not cost the others their frame."""
        seen, gone = set(), []
        for place, item in enumerate(items):
            if item.user is not None and item.user not in self._index_of:
                gone.append((place, item.user))
                continue
            index = self.find(item.user, f"{path}[{place}].user")
            if index in seen:
                raise InvalidRequestError.at(f"{path}[{place}].user", "is given twice")
            seen.add(index)
            yield index, item
        if gone:
            place, name = gone[0]
            message = (
                f"{path}[{place}].user: {self._why_not(name)}. Entries passed over: {len(gone)}"
            )
            warnings.append(Finding("unknown_user", message))

    def _why_not(self, name: str | None) -> str:
        if name is None:
            return "is required unless there is exactly one user"
        cause = f"{excerpt(name)} is not the id of a user in {self._listed_in}"
        if nearest := nearest_name(name, [known for known in self.ids if known], cutoff=0):
            return f"{cause}; the nearest is {excerpt(nearest)}"
        return f"{cause}; leave it out" if self.ids else f"{cause}, which is empty"
