"""Files: the input formats, results, and saved states."""
