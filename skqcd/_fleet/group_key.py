"""Group labels as keys of ``attrs``, which pandas writes to Parquet as JSON."""

from collections.abc import Hashable, Iterator
from typing import Any, Self


def group_key(label: Hashable) -> Hashable:
    """Return the label if JSON accepts it as a key, and otherwise a `GroupKey`."""
    return label if isinstance(label, str | int | float | None) else GroupKey(label)


class GroupKey(str):
    """A proxy for a label such as a tuple or a date, which JSON sees as a string."""

    label: Any

    def __new__(cls, label: Hashable) -> Self:
        key = super().__new__(cls, label)
        key.label = label
        return key

    def __eq__(self, other: object) -> bool:
        other = other.label if isinstance(other, GroupKey) else other
        return self.label is other or bool(self.label == other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.label)

    def __repr__(self) -> str:
        return repr(self.label)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.label)

    def __len__(self) -> int:
        return len(self.label if isinstance(self.label, tuple) else str(self))

    def __getitem__(self, position: Any) -> Any:
        return self.label[position]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.label, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return GroupKey, (self.label,)
