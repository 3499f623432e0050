"""Dense binary arrays whose chunks, files or order do not follow the rows."""

import gzip

import numpy as np

from read_once import Case

TIMES, HEIGHT, WIDTH = 64, 90, 120
BY_TIME = {"snapshot_axis": 0}


def field(seed=0):
    return np.random.default_rng(seed).standard_normal((TIMES, HEIGHT, WIDTH), np.float32)


def as_matrix(snapshots):
    return snapshots.reshape(len(snapshots), -1).T


def write_netcdf(path, variables, first_time=0, format="NETCDF4", curved=False, **storage):
    import netCDF4

    count, height, width = next(iter(variables.values())).shape
    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, size in (("time", None), ("y", height), ("x", width)):
            file.createDimension(name, size)
        time = file.createVariable("time", "f8", ("time",))
        time.units = "days since 2000-01-01"
        time[:] = first_time + np.arange(count)
        lat, lon = np.linspace(-80, 80, height), np.linspace(0, 350, width)
        if curved:
            file.createVariable("lat", "f8", ("y", "x"))[:] = lat[:, None] + lon / 100
            file.createVariable("lon", "f8", ("y", "x"))[:] = lat[:, None] / 100 + lon
        else:
            file.createVariable("lat", "f8", ("y",))[:] = lat
            file.createVariable("lon", "f8", ("x",))[:] = lon
        for name, values in variables.items():
            variable = file.createVariable(name, "f4", ("time", "y", "x"), **storage)
            variable.coordinates = "lat lon"
            variable[:] = values


def netcdf(**how):
    def make(folder):
        write_netcdf(folder / "a.nc", {"u": field()}, **how)
        return Case(folder / "a.nc", as_matrix(field()), BY_TIME)

    return make


def netcdf_series(times_in_file, **how):
    def make(folder):
        for first in range(0, TIMES, times_in_file):
            part = field()[first : first + times_in_file]
            write_netcdf(folder / f"{first:02}.nc", {"u": part}, first, **how)
        return Case(folder, as_matrix(field()), BY_TIME)

    return make


def netcdf_variables(folder):
    write_netcdf(folder / "a.nc", {"u": field(), "v": field(1)}, zlib=True, complevel=1)
    matrix = np.vstack([as_matrix(field()), as_matrix(field(1))])
    return Case(folder / "a.nc", matrix, BY_TIME | {"variable": "u,v"})


def hdf5(chunks):
    def make(folder):
        import h5py

        with h5py.File(folder / "a.h5", "w") as file:
            file.create_dataset("u", data=field(), chunks=chunks, compression=chunks and "lzf")
        return Case(folder / "a.h5", as_matrix(field()), BY_TIME)

    return make


def zarr_store(folder):
    import zarr

    zarr.create_array(str(folder / "a.zarr"), data=field(), chunks=(2, HEIGHT, WIDTH))
    return Case(folder / "a.zarr", as_matrix(field()), BY_TIME)


def saved(name, save, arrange=np.asarray, **options):
    """One file, which `save(path, array)` writes."""

    def make(folder):
        save(folder / name, arrange(field()))
        return Case(folder / name, as_matrix(field()), options)

    return make


def series(suffix, save, memory="2M", **options):
    """A file for each snapshot."""

    def make(folder):
        for time, snapshot in enumerate(field()):
            save(folder / f"{time:02}.{suffix}", snapshot)
        return Case(folder, as_matrix(field()), options, memory)

    return make


def save_mat(path, array):
    import scipy.io

    scipy.io.savemat(path, {"u": array}, do_compression=True)


def mat(folder):
    save_mat(folder / "a.mat", as_matrix(field()))
    return Case(folder / "a.mat", as_matrix(field()), memory=None)


def save_tensor(path, array):
    from safetensors.numpy import save_file

    save_file({"u": array}, path)


def save_tiff(path, array):
    import tifffile

    tifffile.imwrite(path, array, compression="zlib", photometric="minisblack")


def pictures(count, height, width):
    def make(folder):
        from PIL import Image

        frames = np.random.default_rng(0).integers(256, size=(count, height, width), dtype=np.uint8)
        for time, frame in enumerate(frames):
            Image.fromarray(frame).save(folder / f"{time:02}.png")
        if count == 1:
            return Case(folder / "00.png", frames[0])
        return Case(folder, as_matrix(frames))

    return make


def as_text(numbers):
    return "\n".join(map(repr, numbers.ravel().tolist()))


def vtk_series(folder):
    snapshots = field()[:16, :30].reshape(16, -1)
    count = snapshots.shape[1]
    points = as_text(np.arange(3.0 * count))
    for time, snapshot in enumerate(snapshots):
        (folder / f"{time:02}.vtp").write_text(
            f'<VTKFile type="PolyData"><PolyData><FieldData><DataArray type="Float64" '
            f'Name="TimeValue">{time}</DataArray></FieldData><Piece NumberOfPoints="{count}">'
            f'<Points><DataArray type="Float64" NumberOfComponents="3">{points}</DataArray>'
            f'</Points><PointData><DataArray type="Float64" Name="p">{as_text(snapshot)}'
            "</DataArray></PointData></Piece></PolyData></VTKFile>"
        )
    return Case(folder, snapshots.T, memory="300K")


def openfoam_case(folder):
    def save(path, kind, lines):
        path.parent.mkdir(exist_ok=True)
        with gzip.open(f"{path}.gz", "wt", compresslevel=1) as file:
            file.write(f"FoamFile {{ format ascii; class vol{kind.title()}Field; }}\n")
            file.write(f"internalField nonuniform List<{kind}> {count}\n(\n{lines}\n);\n")

    snapshots = field()[:16].reshape(16, -1)
    count = snapshots.shape[1]
    centres = np.random.default_rng(0).random((count, 3)).tolist()
    save(folder / "constant" / "C", "vector", "\n".join(f"({x} {y} {z})" for x, y, z in centres))
    for time, snapshot in enumerate(snapshots, 1):
        save(folder / str(time) / "p", "scalar", as_text(snapshot))
    return Case(folder, snapshots.T, memory="300K")


def transposed(maker):
    def make(folder):
        case = maker(folder)
        return Case(case.path, case.matrix.T, case.options | {"transpose": True}, "2M")

    return make


def selected(maker, where, rows=slice(None), columns=slice(None)):
    def make(folder):
        case = maker(folder)
        return Case(case.path, case.matrix[rows, columns], case.options | {"where": where})

    return make


COMPRESSED = {"zlib": True, "complevel": 1}
BY_TIME_STEP = netcdf(**COMPRESSED)
CASES = {
    "netcdf_by_time_step": BY_TIME_STEP,
    "netcdf_curved_grid": netcdf(curved=True, **COMPRESSED),
    "netcdf_classic": netcdf(format="NETCDF3_64BIT_OFFSET"),
    "netcdf_transposed": transposed(netcdf(chunksizes=(TIMES, 10, 10), **COMPRESSED)),
    "netcdf_where": selected(BY_TIME_STEP, "lat>0", rows=slice(HEIGHT * WIDTH // 2, None)),
    "netcdf_variables": netcdf_variables,
    "netcdf_years": netcdf_series(16, **COMPRESSED),
    "netcdf_snapshots": netcdf_series(1, **COMPRESSED),
    "hdf5_in_blocks": hdf5((10, 40, 50)),
    "hdf5_one_chunk": hdf5((TIMES, HEIGHT, WIDTH)),
    "zarr_by_time_step": zarr_store,
    "mat": mat,
    "mat_snapshots": series("mat", save_mat, memory=None, stack="snapshots"),
    "npy_time_first": saved("a.npy", np.save, **BY_TIME),
    "npy_fortran": saved("a.npy", np.save, np.asfortranarray, **BY_TIME),
    "npy_snapshots": series("npy", np.save, stack="snapshots"),
    "npz_dense": saved("a.npz", np.savez_compressed, **BY_TIME),
    "npz_dense_stored": saved("a.npz", np.savez, **BY_TIME),
    "npz_stored_snapshots": series("npz", np.savez, stack="snapshots"),
    "safetensors": saved("a.safetensors", save_tensor, **BY_TIME),
    "tiff_stack": saved("a.tif", save_tiff),
    "png": pictures(1, 1200, 1000),
    "png_snapshots": pictures(24, 200, 200),
    "vtk_series": vtk_series,
    "openfoam": openfoam_case,
    "openfoam_transposed": transposed(openfoam_case),
}
