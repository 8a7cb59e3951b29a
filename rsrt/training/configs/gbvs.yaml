# Airfields from a handful of labelled images, with no network.
spec:
  kind: gbvs
  classes: [airport]
  tile: 640
  overlap: 256
  gsd: 25
  gsd_range: [8, 60]
  bands: 1

presets:
  edge:
    recipe: gbvs
    settings:
      shortest_line: 30
      longest_gap: 4
      edge_share: 0.025
      region_edge_share: 0.12
      hough_weight: 0.65
      brightness_power: 2
      denoise: true
      ridges: true
      beta: 1.8
      by_order: false
      neighbours: 15
      beam: 8
      line_size: 5
      root_sift: true
      prior_features: 3
      weigh: true
      salient_only: true
      close_up_length: 130
      views: 60
  paper:
    recipe: gbvs

shipped:
  data: [airports, sentinel2]
  background: [land]
  val: [airports]
  gsd: 25
