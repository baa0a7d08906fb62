"""Nested values in an HDF5 group, stored as data alone so that reading runs no code.

A value becomes a group of two members: `tree`, its structure as UTF-8 JSON, and `arrays`,
the numeric arrays to which the tree refers by name. In the tree, None, booleans, numbers,
text and lists are themselves, and everything else is `{"type": name, "value": content}`.
"""

import functools
import json
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from contswarm.errors import InputError

MAX_DEPTH = 100
_NUMERIC_KINDS = "biufc"
_PLAIN_NAME = re.compile(r"[\w-]{1,60}", re.ASCII)


class Codec(NamedTuple):
    """How objects of class `kind` turn into storable values, and back."""

    name: str
    kind: type
    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


def write_value(group: h5py.Group, name: str, value: Any, codecs: Sequence[Codec] = ()) -> None:
    """Store `value` as the member `name` of `group`."""
    arrays: dict[str, np.ndarray] = {}
    tree = json.dumps(_encode(value, arrays, codecs, 0, "array")).encode()
    home = group.create_group(name)
    home.create_dataset("tree", data=np.frombuffer(tree, np.uint8), fletcher32=True)
    store = home.create_group("arrays")
    for key, array in arrays.items():
        store.create_dataset(key, data=array, fletcher32=array.ndim > 0 and array.size > 0)


def read_value(group: h5py.Group, name: str, codecs: Sequence[Codec] = ()) -> Any:
    """Read what `write_value` stored. Damage raises InputError, or whatever h5py or json raise."""
    home = _member(group, name, h5py.Group)
    store = _member(home, "arrays", h5py.Group)
    # Nothing is compressed, so all the arrays together are smaller than the file.
    allowance = group.file.id.get_filesize()

    def read_array(parent: h5py.Group, key: str) -> np.ndarray:
        nonlocal allowance
        dataset = _plain_dataset(parent, key)
        allowance -= dataset.nbytes
        if allowance < 0:
            raise InputError("it declares more data than it holds")
        return np.asarray(dataset[()])

    tree = json.loads(read_array(home, "tree").tobytes())
    decoders: dict[str, Callable[[Any], Any]] = {
        **{codec.name: functools.partial(_rebuilt, codec) for codec in codecs},
        "array": lambda key: read_array(store, key),
        "complex": lambda parts: complex(*parts),
        "dict": dict,
        "text array": lambda items: np.array(items, dtype=object),
        "tuple": tuple,
    }
    return _decode(tree, decoders, 0)


def _encode(
    value: Any, arrays: dict[str, np.ndarray], codecs: Sequence[Codec], depth: int, key: object
) -> Any:
    """`key` is the nearest enclosing dict key, after which an array is named."""
    if depth > MAX_DEPTH:
        raise InputError(f"Cannot save values nested more than {MAX_DEPTH} deep.")

    def inner(content: Any, key: object = key) -> Any:
        return _encode(content, arrays, codecs, depth + 1, key)

    def tagged(name: str, content: Any) -> dict[str, Any]:
        return {"type": name, "value": inner(content)}

    for codec in codecs:
        if isinstance(value, codec.kind):
            return tagged(codec.name, codec.encode(value))
    if isinstance(value, np.bool_ | np.integer | np.floating):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        return tagged("complex", [value.real, value.imag])
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        plain = isinstance(key, str) and _PLAIN_NAME.fullmatch(key[:41])
        name = f"{len(arrays)}-{str(key)[:41] if plain else 'array'}"
        arrays[name] = value
        return tagged("array", name)
    if isinstance(value, np.ndarray) and all(isinstance(item, str) for item in value.flat):
        return tagged("text array", value.tolist())
    if isinstance(value, tuple):
        return tagged("tuple", list(value))
    if isinstance(value, Sequence) and not isinstance(value, bytes | bytearray | memoryview):
        return [inner(item) for item in value]
    if isinstance(value, Mapping):
        return {"type": "dict", "value": [[inner(k), inner(item, k)] for k, item in value.items()]}
    raise InputError(
        f"Cannot save a value of type {type(value).__name__}. Use contswarm's results, "
        "numbers, text, numeric arrays, and lists, tuples or dicts of those."
    )


def _decode(node: Any, decoders: Mapping[str, Callable[[Any], Any]], depth: int) -> Any:
    if depth > 3 * MAX_DEPTH:  # A dict takes three levels of the tree.
        raise InputError(f"its values are nested more than {MAX_DEPTH} deep")
    if isinstance(node, list):
        return [_decode(item, decoders, depth + 1) for item in node]
    if not isinstance(node, dict):
        return node
    if node["type"] not in decoders:
        raise InputError(f"it holds a value of the unknown type {node['type']!r:.40}")
    return decoders[node["type"]](_decode(node["value"], decoders, depth + 1))


def _rebuilt(codec: Codec, content: Any) -> Any:
    """Rebuilding runs a model and the compiler, whose failures do not show that a file is bad."""
    try:
        return codec.decode(content)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        seen = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"its {codec.name} could not be rebuilt ({seen:.200})") from error


def _member(group: h5py.Group, name: str, kind: type) -> Any:
    # A path of several parts could pass through a link.
    link = group.get(name, getlink=True) if _PLAIN_NAME.fullmatch(name) else None
    if not isinstance(link, h5py.HardLink):
        raise InputError(f"its member {name!r:.60} is {'missing' if link is None else 'a link'}")
    member = group[name]
    if not isinstance(member, kind):
        raise InputError(f"its member {name!r} is not a {kind.__name__.lower()}")
    return member


def _plain_dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """Refuse what would make HDF5 open another file or load a filter plug-in."""
    dataset = _member(group, name, h5py.Dataset)
    if dataset.is_virtual or dataset.external:
        raise InputError(f"its array {name!r} refers to another file")
    layout = dataset.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    if filters - {h5py.h5z.FILTER_FLETCHER32}:
        raise InputError(f"its array {name!r} is compressed or filtered")
    if dataset.shape is None or dataset.dtype.kind not in _NUMERIC_KINDS:
        raise InputError(f"its array {name!r} does not hold numbers")
    return dataset
