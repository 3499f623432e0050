"""The matrix: where its rows are kept, how it is prepared, and its products with blocks."""
