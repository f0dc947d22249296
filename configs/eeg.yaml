description: >
  An EEG spectrum from Robinson's corticothalamic field, in volts, metres and seconds, with the default parameters of
  NFTsim. White noise drives the relay nuclei, and the loop through the thalamus, which takes 2 d, gives peaks at
  8.9, 17.9 and 26.8 Hz.
params:
  alpha: 83.33333333          # the decay rate of a synaptic response
  beta: 769.2307692           # its rise rate
  gamma: 116                  # the damping rate of cortical waves
  r: 0.086                    # the range of cortical axons
  d: 0.04248046875            # the delay between cortex and thalamus
  # Couplings, to the first population from the second: e and i are cortical, r is the reticular
  # nucleus, s the relay nuclei, and n the input.
  ee: 0.001525377176
  ei: -0.003022754434
  es: 0.0005674779589
  re: 0.0001695899041
  rs: 5.070036187e-05
  se: 0.003447358203
  sr: -0.001465128967
  sn: 0.003593330094
domain:
  x: {range: [0, 0.5], points: 12}
  y: {range: [0, 0.5], points: 12}
define:
  Q(V): 340 * sigmoid((V - 0.01292) / 0.0038)
  voltage(q): 0.01292 + 0.0038 * log(q / (340 - q))
inputs:
  xi: {noise: white}
equations:
  Ve'': alpha * beta * (ee * phi + ei * Q(Ve) + es * delay(Q(Vs), d) - Ve) - (alpha + beta) * Ve'
  Vr'': alpha * beta * (re * delay(phi, d) + rs * Q(Vs) - Vr) - (alpha + beta) * Vr'
  Vs'': alpha * beta * (se * delay(phi, d) + sr * Q(Vr) + sn * (1 + 1e-5 * xi) - Vs) - (alpha + beta) * Vs'
  phi'': gamma^2 * (Q(Ve) - phi + r^2 * laplacian(phi)) - 2 * gamma * phi'
initial: {Ve: voltage(5.248361515), Vr: voltage(15.39601978), Vs: voltage(8.789733431), phi: 5.248361515}
time: {end: 200, dt: 2e-4}
save: [phi, eeg]
track:
  eeg: mean(phi)
measure:
  spectrum: power(eeg, 4, 200, 0.25)
  alpha_peak: peak_frequency(eeg, 7, 13, 4, 200, 0.25)
  alpha_power: band_power(eeg, 7, 13, 4, 200, 0.25)
plot:
  labels: {eeg: EEG}
analyze:
  power: {of: eeg}
