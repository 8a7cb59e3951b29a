# Grey, upright objects that are small and rare in large scenes.
spec:
  kind: network
  classes: [airplane]
  tile: 1024
  overlap: 96
  gsd: 1
  gsd_range: [0.1, 4]
  native: [0.5, 1.5]
  pyramid: [0.55, 0.75, 1, 1.7, 3]
  bands: 1
  light: local
  smallest: 12
site: airport

presets:
  edge:
    recipe: rcnn
    settings:
      trunk: resnet18
      standardise_chips: true
      extension: none
      screen_threshold: 0.05  # with few labels, the head is far the better judge
      zoom: [0.33, 1.9]
      lengths: [13, 130]
      cross_shaped: true
      object_share: 0.45
      hard_share: 0.45
      transplant: 0.1
      crowd: 0.25
      recolour: true
      repaint: 0.12
      coarsen: 0.22
      dim: 0.18
      edge_share: 0.1
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.05
      batch: 24
      steps: 5000

shipped:
  data: [airplanes, aircraft-more, planesnet]
  background: [land, towns, coasts, airports, bridges-optical]
  val: [airplanes, aircraft-more, land]
  gsd: 1
  iou: 0.3  # DOTA's boxes are the bounds of oriented ones
  settings:
    repeat_factors: [ships/masati=2]  # whose calm water, once normalised, is full of crosses
    mined_tiles: 250
    glance_width: 48
    doubtful: [1, 1]  # so the head never overrules the early exit; their mean is steadier
    second_look: true
    screen_threshold: 0.2
    screen_weight: 1.3
    fleets: 0.1
    repaint: 0.08
    dim: 0.12
    batch: 28
    steps: 12000
