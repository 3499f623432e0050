"""Every command and program in the manual, and in the manuals of the releases, does its work."""

import pytest
from manual import guides, inputs, outcomes, pages
from support import ROOT, launch

pytestmark = [pytest.mark.jobs, pytest.mark.manual, pytest.mark.timeout(400)]

# What the fragments in `py` blocks take for granted.
SETTING = f"""
import sys
sys.path.insert(0, {str(ROOT / "tests/helpers")!r})
import anndata, numpy as np, scipy.sparse, xarray
import distsvd
from manual import inputs, reference

adata = anndata.AnnData(scipy.sparse.csr_matrix(inputs.counts()[:, :-2]))
df = inputs.survey()

def check(found, source, **options):
    expected = reference.singular_values(source, options)[: len(found)]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
"""
CHECK_EOFS = 'check(result.s, "sst.nc", command="svd", anomalies="month", weights="coslat")'
AFTER_FRAGMENTS = {
    "cells.md": """
check(model.s, "counts/", normalize_total=1e4, log1p=True, variable_features=2000)
assert adata.obsm["X_pca"].shape == (200, 50) and not adata.var["highly_variable"].all()
""",
    "climate.md": f"{CHECK_EOFS}\nassert eofs.modes.isnull().any()",
    "notebooks.md": CHECK_EOFS,
    "tables.md": """
df.to_csv("df.csv")
check(model.s, "df.csv", command="pca", scale=True, missing="mean")
assert scores.index.equals(df.index) and df.isna().any(axis=None)
""",
}
AFTER_PROGRAMS = {
    "README.md": "assert abs(s[3] - 1 / 4) < 1e-6 and result.report.processes == 2",
    "migrating.md": "assert 1 < model.n_components_ < 30 and model.report_.converged",
    "python.md": "assert np.allclose(Q @ R, rows) and again.s.shape == (10,)",
}
AFTER_FRAGMENTS |= guides.table("AFTER_FRAGMENTS")
AFTER_PROGRAMS |= guides.table("AFTER_PROGRAMS")


def of_every_manual(extract):
    """A case for each page with something to run, unless a later manual has just the same."""
    cases, seen = [], []
    for release in (None, *reversed(pages.RELEASES)):
        manual = pages.manual(release)
        if manual is None:
            skip = pytest.mark.skip(reason=f"the git history of release {release} is not here")
            cases.append(pytest.param(None, None, marks=skip, id=release))
            continue
        for page, text in manual.items():
            for label, content in extract(text).items():
                if (page, content) not in seen:
                    seen.append((page, content))
                    name = f"{release or 'now'} {page} {label}".strip()
                    cases.append(pytest.param(page, content, id=name))
    return pytest.mark.parametrize("page, content", cases)


def commands_and_programs(text):
    content = pages.commands(text), pages.programs(text, "python")
    return {"": content} if any(content) else {}


def fragments(text):
    return {str(number): code for number, code in enumerate(pages.programs(text, "py"), 1)}


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@of_every_manual(commands_and_programs)
def test_a_page_runs_from_top_to_bottom(page, content):
    commands, programs = content
    for line in commands:
        outcomes.run(line)
    if programs:
        program = "\n".join([*programs, AFTER_PROGRAMS.get(page, "")])
        inputs.provide(program)
        done = launch(2, "-m", "mpi4py", "-c", program)
        assert done.returncode == 0, done.stderr


@of_every_manual(pages.variations)
def test_a_variation_in_a_table(page, content):
    outcomes.run(content)


@of_every_manual(fragments)
def test_a_fragment_of_python(page, content, tmp_path):
    if "ipyparallel" in content:
        pytest.importorskip("ipyparallel")
    inputs.provide(content)
    program = "\n".join([SETTING, content, AFTER_FRAGMENTS[page]])
    done = launch(0, "-c", program, env={"MPLBACKEND": "agg", "IPYTHONDIR": str(tmp_path)})
    assert done.returncode == 0, done.stderr


def test_commands_are_found_wherever_they_stand():
    text = """
```bash
module load mpi
distsvd svd a.npy \\
    -k 2
```
```text
`distsvd svd shown.npy`
```
Run `distsvd plot out`, as `distsvd plot DIR` says, after `distsvd svd`.

| Job | After `mpiexec -n 8 distsvd` |
|---|---|
| One | `pca b.csv -k 1` |
"""
    found = [" ".join(line.split()) for line in pages.commands(text)]
    assert found == [
        "distsvd svd a.npy -k 2",
        "distsvd plot out",
        "mpiexec -n 8 distsvd pca b.csv -k 1",
    ]


def test_an_option_with_nothing_to_do_is_noticed():
    with pytest.raises(AssertionError, match="clip did nothing"):
        outcomes.run("distsvd pca counts/ --scale --clip 1000 -k 2")
