description: A spot in the plane, with a step rate and a kernel of Bessel functions (Owen, Laing and Coombes). Its radius is 2.814422.

params: {theta: 0.12, gamma: 4, R0: 2.6, squash: 0.05}

domain:
  x: {range: [-16, 16], points: 256}
  y: {range: [-16, 16], points: 256}

define:
  r: hypot(x, y)
  E(s): 2 / (3 * pi) * (besselk(0, s) - besselk(0, 2 * s))

kernels:
  w: E(r) - E(r / 2) / gamma

equations:
  u': -u + conv(w, H(u - theta))

initial:
  u: 2 * theta * sigmoid(2 * (R0 - hypot(x / (1 + squash), y * (1 + squash))))

time: {end: 100, dt: 0.2, save_every: 10}

track:
  area: integral(H(u - theta))
  oval: integral((x^2 - y^2) * H(u - theta))

measure:
  radius: sqrt(final(area) / pi)
  rate_2: growth(oval, 8, 25)
