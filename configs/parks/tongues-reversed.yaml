description: The wagon wheel's reversed Arnold tongue, over the flashes' period and height.
extends: wagon-wheel

analyze:
  entrainment:
    solve: {height: [0, 10]}
    turns: [-1]
    scan: 2
    grid:
      period: [7.9, 8.1, 8.3, 8.6, 8.87, 9.1, 9.25, 9.6, 9.9]
