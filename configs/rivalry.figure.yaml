folder: runs
size: [10, 3]
panels:
  - {file: rivalry.h5, view: tracks, tracks: [lead], hlines: [-0.5, 0.5], window: [20, 35]}
  - {file: rivalry.h5, variable: dominance}
  - {file: rivalry-sweep.h5, variable: mean_time}
