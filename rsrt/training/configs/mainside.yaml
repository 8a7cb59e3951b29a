# Oriented objects in colour, packed closely and of several types. A car is about 22 px long at
# 0.2 m, as in the paper's patches. Imagery that states no resolution is taken to show cars of 20 to
# 60 px.
spec:
  kind: network
  classes: [car]
  tile: 1024
  overlap: 96
  gsd: 0.2
  gsd_range: [0.05, 0.6]
  pyramid: [1.3]
  light: local

presets:
  edge:
    recipe: rcnn
    settings:
      oriented: true
      rpn_stride: 4
      chip_margin: [20, 36]
      chip_growth: [1.2, 0.35]
      screen_threshold: 0.04  # with few labels, the head is far the better judge
      candidates: 4096
      detection_iou: 0.25
      trunk: resnet18
      dropout: 0
      selected_maps: 32
      crop: 160
      zoom: [0.72, 1.35]
      lengths: [10, 130]
      object_share: 0.65
      rebalance: 0.6
      hard_share: 0.6
      mined_tiles: 60
      transplant: 0.4
      crowd: 0.5
      recolour: true
      coarsen: 0.3
      dim: 0.15
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.05
      batch: 20
      steps: 5000
  dense:
    recipe: windows
    settings:
      trunk: edge
      dropout: 0
      selected_maps: 32
      leeway: 0.09
      hard_negatives: true
      label_smoothing: 0.01
      crop: 64
      zoom: [0.8, 1.25]
      rotation_step: 22.5
      object_share: 0.7
      centred: 0.85
      rebalance: 0.6
      recolour: true
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.1
      batch: 64
      steps: 8000
  paper:
    recipe: windows
    settings:  # a third each of centred, close-range and far-range patches
      crop: 48
      rotation_step: 22.5
      object_share: 0.67
      centred: 0.5
      batch: 96

shipped:
  data: [vehicles, vehicles-dota]
  val: [vehicles-dota]
  gsd: 0.2
  settings:
    sets: [small vehicle=car|van, large vehicle=truck|long vehicle|bus, boat=]
    trunk: deep  # ResNet-18 behind a student named types no better
    dropout: 0.15
    chips: 128
    screen_threshold: 0.15
    second_look: true
    crop: 192
    zoom: [0.64, 1.17]  # types are named better where vehicles are a little larger than learnt
    coarsen: 0.12
    coarsest: 2
    transplant: 0
    crowd: 0
    weight_decay: 0.08
    batch: 24
    steps: 5000
