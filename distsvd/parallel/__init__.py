"""All use of MPI, and what a process may use of its node: cores, memory and signals."""
