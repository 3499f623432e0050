"""What docs/plots.md needs of the test of the manual."""

AFTER_FRAGMENTS = {
    "plots.md": """
assert len(figure.axes[0].collections[0].get_offsets()) == len(df)
assert open("scores.pdf", "rb").read(4) == b"%PDF"
"""
}
