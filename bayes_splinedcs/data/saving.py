"""VolumeData as a group of a fit file, and back."""

from ..storage.group import Group
from .grid import storage
from .options import ReadOptions
from .volume import Provenance, VolumeData


def data_to_group(data: VolumeData, base: VolumeData | None = None) -> Group:
    """The days that `base` has too are left out, so `data_from_group` then needs it."""
    about = {
        "name": data.name,
        "simulated": data.simulated,
        "layout": data.provenance.layout.given(),
        "account": data.provenance.account,
    }
    return storage.to_group(data.state, about, base.state if base else None)


def data_from_group(group: Group, base: VolumeData | None = None) -> VolumeData:
    state, about = storage.from_group(group, base.state if base else None)
    provenance = Provenance(layout=ReadOptions(**about["layout"]), account=about["account"])
    return VolumeData(
        state, name=about["name"], simulated=about["simulated"], provenance=provenance
    )


def data_digest(data: VolumeData) -> str:
    """A hash of all in the data that a result can depend on."""
    return storage.digest_of(data_to_group(data))
