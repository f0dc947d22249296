description: The wagon wheel's speed over the flashes' period and height, from rest and from a backward wave.
extends: wagon-wheel

params: {c0: 0}   # the history's speed

initial:
  u1: rest * cos(x - c0 * t)
  u2: rest * cos(x - c0 * t)

sweep:
  grid:
    c0: [0, -0.53]
    period: {from: 2.15, to: 10.4, count: 34}
    height: [1, 2, 3, 4, 5, 6, 7, 8, 9]
