description: The wagon wheel's Arnold tongues, with the speeds of runs from rest and from a backward wave.
folder: runs/figures/parks
columns: 2
size: [12, 4.8]
xlim: [2, 10.6]
ylim: [0, 10]
xlabel: period of the flashes
ylabel: height of a flash
panels:
  - title: runs from rest
    legend: above
    layers:
      - {file: tongues-forward.h5, where: {turns: 0}, color: blue}
      - {file: tongues-reversed.h5, color: red}
      - &runs {file: tongues-runs.h5, where: {c0: 0}, x: period, y: height, z: speed, mark: points,
               cmap: coolwarm_r, zlim: [-0.9, 0.9], weight: 6, colorbar: false}
  - title: runs from a backward wave
    legend: none
    layers:
      - {file: tongues-forward.h5, where: {turns: 0}, color: blue}
      - {file: tongues-reversed.h5, color: red}
      - {<<: *runs, where: {c0: -0.53}, colorbar: true}
