"""OpenFOAM cases, VTK files and tables of points, written as their own programs write them."""

import gzip

import numpy as np

CELLS = (4, 3)  # of the box, along x and y; x runs fastest
COUNT = CELLS[0] * CELLS[1]
X_EDGES = np.array([0.0, 1.0, 2.5, 3.0, 5.0])
Y_EDGES = np.array([0.0, 0.5, 2.0, 3.0])
VERTICES = np.array([(x, y, z) for z in (0.0, 1.0) for y in Y_EDGES for x in X_EDGES])
_ROW, _LEVEL = len(X_EDGES), len(X_EDGES) * len(Y_EDGES)
HEXAHEDRA = np.array(
    [
        [j * _ROW + i + step + level for level in (0, _LEVEL) for step in (0, 1, _ROW + 1, _ROW)]
        for j in range(CELLS[1])
        for i in range(CELLS[0])
    ]
)
CENTRES = VERTICES[HEXAHEDRA].mean(axis=1)
VOLUMES = np.outer(np.diff(Y_EDGES), np.diff(X_EDGES)).ravel()
TIMES = ["0.5", "1", "2", "10", "12.5", "1e+02"]  # which do not sort as text


def flow(count=COUNT, snapshots=None, seed=0):
    """U and p, with the snapshots along the first axis. Single precision holds them exactly."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((snapshots or len(TIMES), count, 4)).astype("f4").astype(float)
    return values[..., :3], values[..., 3]


def as_matrix(*fields):
    """Components one above another, and a column for each snapshot."""
    return np.vstack([np.atleast_3d(f).transpose(2, 1, 0).reshape(-1, len(f)) for f in fields])


def _foam_file(path, kind, body, arch=None, compress=False):
    form = f'binary;\n    arch "{arch}"' if arch else "ascii"
    header = (
        "/*-- C++ --*\\\n| internalField uniform 7; |\n\\*--*/\n"
        f"FoamFile\n{{\n    version 2.0;\n    format {form};\n    class {kind};\n}}\n// * * //\n\n"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    content = header.encode() + body + b"\n\n// ***** //\n"
    if compress:
        path.with_name(path.name + ".gz").write_bytes(gzip.compress(content))
    else:
        path.write_bytes(content)


def _foam_list(values, arch):
    if arch:
        kind, key = ("f", "scalar=") if values.dtype.kind == "f" else ("i", "label=")
        size = int(arch.partition(key)[2][:2]) // 8
        stored = values.astype(f"{'>' if 'MSB' in arch else '<'}{kind}{size}")
        return b"%d\n(%b)" % (len(values), stored.tobytes())
    lines = [f"({' '.join(map(str, v))})" if values.ndim > 1 else str(v) for v in values.tolist()]
    return f"{len(values)}\n(\n{chr(10).join(lines)}\n)".encode()


def save_foam_field(path, values, text=None, arch=None, compress=False):
    """`text` stands for the values, such as "uniform 0"."""
    kind = "Vector" if values.ndim > 1 else "Scalar"
    listed = f"nonuniform List<{kind.lower()}> \n".encode() + _foam_list(values, arch)
    body = (
        b"dimensions [0 1 -1 0 0 0 0];\n\ninternalField   "
        + (text.encode() if text else listed)
        + b"\n;\n\nboundaryField\n{\n    wall { type calculated; value nonuniform 0(); }\n}"
    )
    _foam_file(path, f"vol{kind}Field", body, arch, compress)


def save_poly_mesh(folder, cells, vertices=VERTICES, **how):
    """`cells` has, for each, its faces with their normals outwards."""
    sides = {}
    for number, faces in enumerate(cells):
        for face in faces:
            sides.setdefault(frozenset(face), []).append((number, face))
    ordered = sorted(sides.values(), key=len, reverse=True)  # the inner faces come first
    faces = [side[0][1] for side in ordered]
    arch = how.get("arch")
    if arch:
        edges = np.cumsum([0, *map(len, faces)])
        body = _foam_list(edges, arch) + b"\n\n" + _foam_list(np.concatenate(faces), arch)
    else:
        lines = "".join(f"{len(face)}({' '.join(map(str, face))})\n" for face in faces)
        body = f"{len(faces)}\n(\n{lines})".encode()
    _foam_file(folder / "faces", "faceCompactList" if arch else "faceList", body, **how)
    _foam_file(folder / "points", "vectorField", _foam_list(vertices, arch), **how)
    for name, place in (("owner", 0), ("neighbour", 1)):
        numbers = np.array([side[place][0] for side in ordered if len(side) > place], int)
        _foam_file(folder / name, "labelList", _foam_list(numbers, arch), **how)


def prism_faces(base, top):
    """Of a prism whose base runs anticlockwise when seen from its top."""
    n = len(base)
    walls = [[base[i], base[(i + 1) % n], top[(i + 1) % n], top[i]] for i in range(n)]
    return [base[::-1], top, *walls]


def save_case(case, U=None, p=None, times=TIMES, mesh=True, **how):
    if U is None:
        U, p = flow()
    for j, time in enumerate(times):
        save_foam_field(case / time / "U", U[j], **how)
        save_foam_field(case / time / "p", p[j], **how)
    save_foam_field(case / times[0] / "C", CENTRES, **how)
    save_foam_field(case / times[0] / "V", VOLUMES, **how)
    if mesh:
        cells = [prism_faces(cell[:4], cell[4:]) for cell in HEXAHEDRA.tolist()]
        save_poly_mesh(case / "constant" / "polyMesh", cells, **how)


def save_vtk_series(folder, suffix=".vtu", U=None, p=None, times=TIMES, **how):
    """By meshio: U, p and V on the cells, T on the points; and run.pvd, which lists the files."""
    import meshio

    if U is None:
        U, p = flow()
    folder.mkdir(exist_ok=True)
    entries = []
    for j, time in enumerate(times):
        cell_data = {"U": [U[j]], "p": [p[j]], "V": [VOLUMES]}
        point_data = {"T": flow(len(VERTICES), len(times))[1][j]}
        mesh = meshio.Mesh(VERTICES, [("hexahedron", HEXAHEDRA)], point_data, cell_data)
        meshio.write(folder / f"step_{j}{suffix}", mesh, **how)
        entries.append(f'<DataSet timestep="{time}" part="0" file="step_{j}{suffix}"/>')
    (folder / "run.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{"".join(entries[::-1])}</Collection></VTKFile>'
    )


def save_piv(folder, points, u, v, order=lambda snapshot: slice(None)):
    """As PIVlab exports them. `u` and `v` have the snapshots along their first axis."""
    folder.mkdir(exist_ok=True)
    for j in range(len(u)):
        table = np.column_stack([points(j) if callable(points) else points, u[j], v[j]])[order(j)]
        lines = [",".join(map(str, line)) + ",1" for line in table.tolist()]
        header = ["ASCII chart output", "x [m],y [m],u [m/s],v [m/s],Vector type [-]"]
        (folder / f"frame_{j + 1}.txt").write_text("\r\n".join([*header, *lines, ""]))
