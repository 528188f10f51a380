"""The file in which a collection keeps its learned correction."""

from __future__ import annotations

from ..._collection.arrays import read_arrays, write_arrays
from ..._collection.store import Store
from ..._core.errors import InputError
from ..._core.remarks import Remark
from ..._files.stored_formats import StoredFormat
from ..._methods.fusion.correction import Network
from ..derived.names import atlases_digest

LEARNED_FUSION = "fusion.npz"
_FORMAT = StoredFormat("BrainShape learned fusion", 1)
DAMAGED = "is damaged"


def write_network(store: Store, network: Network) -> None:
    arrays = {"values": network.values, "mean": network.mean, "deviation": network.deviation}
    for n, (weight, bias) in enumerate(zip(network.weights, network.biases, strict=True)):
        arrays |= {f"weights{n}": weight, f"biases{n}": bias}
    write_arrays(store.folder / LEARNED_FUSION, arrays | _FORMAT.stamp | {"atlases": atlases_digest(store)})


def learned_network(store: Store) -> tuple[Network | None, list[Remark]]:
    """The collection's correction if it is current, and a warning if it has one that is not."""
    found = read_network(store)
    if isinstance(found, str):
        text = f"The learned correction {found}, and was not used. Run `brainshape learn fusion` again."
        return None, [Remark("correction_unused", text)]
    return found, []


def read_network(store: Store) -> Network | str | None:
    """The collection's correction, or what is wrong with it, or None if it has none."""
    path = store.folder / LEARNED_FUSION
    if not path.exists():
        return None
    arrays = read_arrays(path) or {}
    try:
        _FORMAT.check(path, arrays)
        layers = range(max(1, sum(name.startswith("weights") for name in arrays)))
        weights, biases = (tuple(arrays[f"{part}{n}"] for n in layers) for part in ("weights", "biases"))
        network = Network(arrays["values"], arrays["mean"], arrays["deviation"], weights, biases)
        atlases = str(arrays["atlases"])
    except InputError as newer:
        return f"in {LEARNED_FUSION} {newer.cause.removeprefix('it ')}"
    except (KeyError, TypeError, ValueError):
        return DAMAGED
    labelled = any(record.labels for record in store.catalogue.scans.values())
    # The first release's digest took in the atlases' brain masks.
    current = labelled and atlases in (atlases_digest(store), atlases_digest(store, with_brains=True))
    return network if current else "dates from before the atlases changed"
