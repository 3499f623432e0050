"""--help is short, and in the command line's own words."""

from support import command


def test_the_usage_is_one_line_and_the_flags_are_grouped_by_field():
    status, text, _ = command("pca", "--help")
    assert status == 0
    assert text.startswith("usage: distsvd pca INPUT [INPUT ...] [OPTIONS]\n\n")
    titles = ["selection", "fields", "counts and text", "genotypes", "graphs", "output", "method"]
    places = [text.index(f"\n{title}:\n") for title in titles]
    assert places == sorted(places)
    assert "=True" not in text


def test_bad_usage_names_the_help_to_read():
    assert "See 'distsvd svd --help'" in command("svd")[2]
