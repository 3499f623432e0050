"""What 10x's folders and HDF5 files share: the choice of features, and their names."""

from collections import Counter

import numpy as np

from distsvd._base import InputError, Json
from distsvd.labels.annotations import Annotation
from distsvd.labels.axis import Axis
from distsvd.labels.unique import make_unique
from distsvd.read.request import Request
from distsvd.read.sources.base import Source
from distsvd.read.sources.narrowed import Narrowed
from distsvd.read.wording import listing

GENES = "Gene Expression"


def gene_ids(genes: Axis) -> list[str] | None:
    ids = genes.annotations().get("gene_ids") if genes.annotations else None
    return None if ids is None else ids.as_text().tolist()


def names_by_id(genes: Axis) -> Json:
    """Local: of a result's columns, what `named_as_fitted` needs in `Request.fitted`."""
    ids = gene_ids(genes)
    if not ids or not genes.labels or len(set(ids)) < len(ids):
        return {}
    return {"gene_names": dict(zip(ids, genes.labels, strict=True))}


def named_as_fitted(genes: Axis, request: Request) -> Axis:
    """New data's genes, of which those that a result knows by id take the result's names.

    Symbols change from one reference to the next, and which of two like ones is called `-1`
    depends on their order.
    """
    names = request.fitted.get("gene_names")
    ids = gene_ids(genes) if names else None
    if not names or not ids or not genes.labels:
        return genes
    taken = {names[own] for own in ids if own in names}
    labels = []
    for own, symbol in zip(ids, genes.labels, strict=True):
        fallback = f"{symbol} ({own})" if symbol in taken else symbol
        labels.append(names.get(own, fallback))
    return genes.labelled(labels)


def with_features(
    source: Source,
    name: str,
    features: dict[str, list[str]],
    wanted: str | None,
    request: Request,
) -> Source:
    """The columns of the `wanted` type, named by "symbols". The other lists annotate them."""
    symbols = features.pop("symbols")
    kinds = features.get("feature_types")
    counts = Counter(kinds or [GENES] * len(symbols))
    request.findings.variables = [f"{kind} ({count})" for kind, count in counts.items()]
    wanted = wanted or (GENES if len(counts) > 1 else next(iter(counts), GENES))
    if wanted != "all" and wanted not in counts:
        raise InputError(
            f"{name} has no features of the type {wanted!r}. Choose with `variable` from: all, "
            f"{listing(list(counts))}."
        )
    others = [f"{count} of {kind}" for kind, count in counts.items() if wanted not in (kind, "all")]
    request.say(
        f"cells as rows, {'all features' if wanted == 'all' else wanted} by symbol"
        + (f"; set aside {listing(others)}" if others else "")
    )
    kept = np.flatnonzero(np.array(kinds) == wanted) if others else np.arange(len(symbols))
    source = Narrowed(source, kept) if others else source
    about = {key: Annotation(np.array(values, str)[kept]) for key, values in features.items()}
    genes = Axis(make_unique([symbols[j] for j in kept]), annotations=about.copy)
    source.columns = named_as_fitted(genes, request)
    return source
