"""The lists and the ancient samples of the guide to genotypes, and the checks of its commands."""

import re
from pathlib import Path

import cohorts
import numpy as np
from support import lapack

import distsvd
from manual import inputs

UNRELATED = range(58)


def _ancient_calls():
    G = inputs.calls()[4 : 4 + inputs.NEW]
    return np.where(np.random.default_rng(0).random(G.shape) < 0.4, np.nan, G)


def _ancient(name, line):
    cohorts.save(Path("ancient"), _ancient_calls(), chromosomes=inputs.CHROMOSOMES)


def _unrelated(name, line):
    Path(name).write_text("#FID\tIID\n" + "".join(f"f{i // 2}\ts{i}\n" for i in UNRELATED))


WRITERS = {
    "ancient.bed": _ancient,
    "unrelated.txt": _unrelated,
    "high-ld.txt": lambda name, line: Path(name).write_text("chr1 21 30 first\n"),
}


AFTER_FRAGMENTS = {
    "genotypes.md": f"assert len(model.U) == {len(UNRELATED)} and model.report.ld_prune\n"
    f"assert scores.shape == ({inputs.NEW}, 10) and (scores == scores).all()"
}


def _variants_of(folder):
    return [int(name[2:]) for name in Path(folder, "columns.txt").read_text().split()]


def _check_pruned(options, printed):
    G = inputs.calls()
    entered = inputs.CHROMOSOMES != "X"
    if options["where"]:
        G = G[UNRELATED]
        entered &= np.isnan(G).mean(axis=0) < 0.1
        G = G[np.isnan(G[:, entered]).mean(axis=1) < 0.1]
        entered[20:30] = False
    p = cohorts.frequencies(G)
    entered &= np.minimum(p, 1 - p) >= (options["maf"] or 0)
    kept = np.isin(np.arange(len(p)), _variants_of(options["output"]))
    assert kept.sum() == kept[entered].sum() < entered.sum()
    cohorts.assert_pruned(G[:, entered], kept[entered], inputs.CHROMOSOMES[entered], 500, 0.2)
    found = [*map(float, re.findall(r"^ *\d+ +(\d\S*) +\d\S*%", printed, re.MULTILINE))]
    np.testing.assert_allclose(found, lapack(cohorts.standardised(G, p)[:, kept])[:10], rtol=1e-6)


def _check_fitted(source, options):
    result = distsvd.load_result(source)
    G = _ancient_calls()[:, _variants_of(source)]
    expected = [
        np.linalg.lstsq(result.Vh.T[seen], entries[seen], rcond=None)[0] / result.s
        for seen, entries in zip(
            ~np.isnan(G), cohorts.standardised(G, result.mean / 2), strict=True
        )
    ]
    found = cohorts.read_eigenvec(Path(options["output"]))[2]
    np.testing.assert_allclose(found, expected, atol=1e-5)


def check(source, options, printed):
    if options.get("ld_prune"):
        _check_pruned(options, printed)
    elif options["command"] == "project" and "ancient.bed" in options["typed"]:
        _check_fitted(source, options)
    elif options["command"] == "plot" and "ancient.eigenvec" in options["typed"]:
        assert Path(options["output"]).read_bytes().startswith(b"\x89PNG")
    else:
        return False
    return True
