"""Fields with positions: named coordinates, OpenFOAM cases and series of VTK files."""
