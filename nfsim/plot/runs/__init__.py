"""Pictures of a run: its fields over space and time, its tracks, and the inputs that acted.

`saved.py` takes these out of the result, and `frames.py` picks the times. `views.py` chooses and stacks the
plots of `spacetime.py` (with `overlay.py`), `snapshots.py` and `tracks.py`. `movie.py` animates a field.
`nodes.py` draws a network's nodes. `surface.py` draws a field on its mesh, as `projection.py` sees that.
`spectra.py` draws the power spectra.
"""
