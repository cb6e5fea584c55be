"""A DataTree as the bytes of a netCDF-4 file, which is HDF5 with a scale for each dimension.

xarray's own writer gives an equal tree, but takes as long over a small fit's forty variables as the fit itself.
"""

import io

import h5py
import numpy as np
import xarray as xr
from xarray import conventions

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # the format's own words


def as_netcdf(tree: xr.DataTree) -> bytes:
    with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
        for node in tree.subtree:
            _write(
                node.to_dataset(inherit=True), file if node is tree else file.create_group(node.path, track_order=True)
            )
    return buffer.getvalue()


def _write(data: xr.Dataset, group: h5py.Group) -> None:
    variables, attributes = conventions.cf_encoder(*conventions.encode_dataset_coordinates(data))
    group.attrs.update(attributes)
    written = {name: _variable(group, str(name), each) for name, each in variables.items()}
    scales = {}
    for name, size in data.sizes.items():
        scales[name] = written[name] if name in written else group.create_dataset(str(name), (size,), "f4")
        scales[name].make_scale(str(name) if name in written else f"{_BARE_DIMENSION}{size:10}")
    for name in variables.keys() - scales.keys():
        for axis, dimension in enumerate(variables[name].dims):
            written[name].dims[axis].attach_scale(scales[dimension])


def _variable(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    values = np.asarray(variable.values)
    if values.dtype.kind in "UO":
        written = group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    else:  # a checksum makes damage inside the file an error rather than a different number
        written = group.create_dataset(name, data=values, fletcher32=bool(values.ndim and values.size))
    written.attrs.update(variable.attrs)
    return written
