description: The wagon wheel's forward Arnold tongue, over the flashes' period and height.
extends: wagon-wheel

analyze:
  entrainment:
    solve: {height: [0, 10]}
    turns: [0]
    scan: 2
    grid:
      period: [2.45, 2.6, 2.9, 3, 3.2, 3.5, 3.8]
