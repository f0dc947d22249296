description: The wagon wheel's forward and reversed Arnold tongues, over the flashes' period and height.
extends: wagon-wheel

analyze:
  entrainment:
    solve: {height: [0, 10]}
    turns: [0, -1]
    scan: 3
    grid:
      period: [2, 2.5, 2.75, 2.95, 3.15, 3.5, 4, 5, 7, 7.8, 8.2, 8.5, 8.7, 8.87, 9, 9.3, 9.7, 10.5]
