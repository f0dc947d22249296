"""Surfaces: the sphere, and meshes of triangles.

- `mesh.py` has the geometry of triangles: cells, areas, the Laplacian, subdivision and the icosphere.
- `surface.py` makes a mesh an axis of the domain, and `reading.py` makes one from its entry in a spec.
- `geodesics.py` has the distances over a mesh, and `step.py` the mean of H over its cells.
- `quadrature.py` has points between the vertices, against which the checks hold sums over the vertices.
- `symmetry.py` finds the rotations and reflections of a mesh, for the theory.
"""
