description: >
  A delayed-response task from a trial table. A cue starts a bump on a ring, which wanders during the delay and is
  pulled towards a distractor. The table is a made-up session, with angles in degrees.

params:
  cue: 90          # where the cue is
  offset: 40       # of the distractor from the cue
  wait: 20         # from the end of the cue to the response
  theta: 0.5       # firing threshold
  strength: 0.6    # of the distractor
  sigma: 0.02      # strength of the noise
  degree: pi / 180

domain:
  x: {range: [-pi, pi], points: 128}

kernels:
  w: cos(x)

inputs:
  target:
    profile: 2 * cos(x - cue * degree)
    flash: {start: 0, duration: 2}
  distractor:
    profile: strength * exp(4 * (cos(x - (cue + offset) * degree) - 1))
    flash: {start: 2 + wait / 2, duration: 1}
  xi:
    noise: {correlation: cos(x)}

equations:
  u': -u + conv(w, H(u - theta)) + target + distractor + sigma * xi

time: {end: 2 + wait, dt: 0.05}

track:
  p: centroid(H(u - theta))

measure:
  error: wrap(final(p) / degree - cue, 360)

sweep:
  table: working-memory-trials.csv

plot:
  sweep:
    x: offset
    by: wait
    labels: {offset: distractor from cue (degrees), error: response from cue (degrees), wait: delay}
