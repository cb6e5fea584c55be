"""Write a DataTree as the bytes of a netCDF-4 file, which is HDF5 with a scale for each dimension.

xarray's own writer gives an equal tree, but takes as long over a small fit's forty variables as the fit itself.
"""

import io

import h5py
import numpy as np
import xarray as xr
from xarray import conventions

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."  # the format's own words


def as_netcdf(tree: xr.DataTree) -> bytes:
    """Return the contents of a netCDF-4 file that has a group for each node of the tree."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.path, track_order=True)
            _write_dataset(node.to_dataset(inherit=True), group)
    return buffer.getvalue()


def _write_dataset(data: xr.Dataset, group: h5py.Group) -> None:
    """Write a dataset's attributes and variables to the group, and tie each axis of a variable to its dimension."""
    variables, attributes = conventions.cf_encoder(*conventions.encode_dataset_coordinates(data))
    group.attrs.update(attributes)
    written = {name: _write_variable(group, str(name), variable) for name, variable in variables.items()}

    scales = {}
    for name, size in data.sizes.items():
        if name in written:  # the dimension has coordinates, which serve as its scale
            scales[name] = written[name]
            scales[name].make_scale(str(name))
        else:  # the format asks for an empty placeholder, with the size in its label
            scales[name] = group.create_dataset(str(name), (size,), "f4")
            scales[name].make_scale(f"{_BARE_DIMENSION}{size:10}")

    for name in variables.keys() - scales.keys():
        for axis, dimension in enumerate(variables[name].dims):
            written[name].dims[axis].attach_scale(scales[dimension])


def _write_variable(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    """Write one variable and its attributes to the group, and return the HDF5 dataset."""
    values = np.asarray(variable.values)
    if values.dtype.kind in "UO":  # text
        written = group.create_dataset(name, data=values.astype(object), dtype=h5py.string_dtype())
    else:  # a checksum makes damage inside the file an error rather than a different number
        can_have_checksum = values.ndim > 0 and values.size > 0
        written = group.create_dataset(name, data=values, fletcher32=can_have_checksum)
    written.attrs.update(variable.attrs)
    return written
