"""Tall blocks and small matrices: products, QR, LU, the core SVD and random draws."""
