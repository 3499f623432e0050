"""The accelerated AE-RSVDM paper: LU against QR in the power steps, and image compression."""

from pathlib import Path

from common import (
    approximation,
    arguments,
    comm,
    my_rows,
    panels,
    photograph,
    picture,
    save,
    say,
    shared,
)

import distsvd
from distsvd.matrix.generate import TestMatrix  # internal: what `distsvd generate` writes

args = arguments(
    __doc__,
    image="an image file",
    with_large="also the 10000×8500 case (five minutes)",
    page="a Markdown page, between whose two ae-rsvdm markers the speed-ups are written",
)
cases = [((2048, 4096), 600, dict.fromkeys((1, 2, 3), "1.12 to 1.17"))]
if args.with_large:
    cases.append(((10_000, 8500), 3000, {2: "1.40"}))

table = ["| Matrix | q | Speed-up here | In the paper |", "| --- | --- | --- | --- |"]
for (m, n), width, claimed in cases:
    known, rows = TestMatrix("slow-decay", (m, n)), my_rows(m)
    A = distsvd.RowMatrix(known.rows(rows.start, rows.stop))
    say(f"{m}×{n}, ℓ = {width}\n  q  error by QR  error by LU  speed-up  the paper's")
    for q in claimed:
        options = {"oversample": 0, "power": q, "assess": False, "replicate": False}
        runs = [
            [distsvd.svd(A, width, method=name, **options).report for name in ("rsvd", "lu-power")]
            for _ in range(3 if width < 1000 else 1)
        ]
        qr, lu = (min(reports, key=lambda r: r.seconds) for reports in zip(*runs, strict=True))
        errors = f"{qr.relative_error:11.5%}  {lu.relative_error:11.5%}"
        speed_up = qr.seconds / lu.seconds
        say(f"  {q}  {errors}  {speed_up:8.2f}  {claimed[q]}")
        table.append(f"| {m}×{n}, ℓ = {width} | {q} | {speed_up:.2f} | {claimed[q]} |")

if args.page and comm.rank == 0:
    page = Path(args.page)
    marker = "<!-- ae-rsvdm -->"
    before, _, after = page.read_text(encoding="utf-8").split(marker)
    lines = [marker, f"Measured with release {distsvd.__version__}.", "", *table, marker]
    page.write_text(before + "\n".join(lines) + after, encoding="utf-8")

image, axes = photograph(args.image), panels(1, 4, 2.4, 2.6)
picture(axes[0], image, "original")
for panel, width in zip(axes[1:], (20, 100, min(1000, *image.shape)), strict=True):
    result = distsvd.svd(shared(image), width, method="lu-power", oversample=0)
    title = f"ℓ = {width}, error {result.report.relative_error:.1%}"
    picture(panel, approximation(result), title, vmin=0, vmax=255)
    say(title)
save(axes, args.figures / "ae-rsvdm.png")
