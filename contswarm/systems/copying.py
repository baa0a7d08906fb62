"""Systems are changed by copying them, several times a step."""

from typing import TypeVar

Thing = TypeVar("Thing")


def copied(thing: Thing) -> Thing:
    """A shallow copy, without the detour through pickling's protocol that `copy.copy` takes."""
    other = object.__new__(type(thing))
    other.__dict__ = thing.__dict__.copy()
    return other
