"""The public functions: each validates, runs the layers below, and assesses the result."""
