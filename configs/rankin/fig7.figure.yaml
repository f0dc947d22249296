folder: runs/figures/rankin
columns: 6
letters: lower
size: [10, 6]
group: branches
x: k
y: norm
xlog: true
xlim: [0.03, 10]
labels: {norm: $|p|$ (%), direction: $\bar v$ (degrees), growth: '$\zeta_\mathrm{max}$'}
panels:
  - {file: fig7a.h5, span: 2, title: $\lambda = 12.5$, color: blue}
  - file: fig7b.h5
    span: 2
    title: $\lambda = 13$
    layers: &diagram
      - {where: {branch: 0}, color: blue, label: symmetric}
      - {where: {branch: 1}, color: red, label: H and V}
      - &folds {where: {type: fold}, mark: points, color: black, line: solid, marker: circle, weight: 3, label: fold}
      - &forks {where: {type: branch}, mark: points, color: black, line: solid, marker: star, weight: 7, label: pitchfork}
  - file: fig7c.h5
    span: 2
    title: $\lambda = 14$
    legend: none
    ylim: [6, 24]
    text:
      $P_1$: [0.19, 8.2]
      $P_2$: [4.9, 20.6]
      $F_1$: [0.105, 12.3]
      $F_2$: [0.23, 12]
      $F_3$: [0.25, 10]
      $F_4$: [0.8, 10.6]
      $F_5$: [1.3, 15.6]
      D: [0.48, 14.4]
    layers: *diagram
  - file: fig7c.h5
    span: 3
    title: $\lambda = 14$
    y: direction
    ylim: [-50, 50]  # at k = 0 the state is uniform, and its direction is rounding
    legend: none
    text: {V: [0.5, 33], H: [0.5, -33], D: [0.45, 5]}
    layers:
      - {where: {branch: 0}, color: blue}
      - {where: {branch: 1}, color: red}
      - {where: {branch: 1}, color: red, y: -direction}
      - *folds
      - {<<: *folds, y: -direction}
      - *forks
  - file: fig7c.h5
    span: 3
    y: growth
    title: $\lambda = 14$
    legend: none
    xlog: false
    xlim: [0.1, 1.2]
    ylim: [-0.2, 0.2]
    hlines: 0
    text: {D: [0.6, 0.045], H and V: [0.6, -0.11]}
    layers: *diagram
