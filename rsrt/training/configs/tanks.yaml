# Round objects that stand in groups. It sees a scene just as `aircraft` does, so that one reading
# serves both.
spec:
  kind: network
  classes: [storage tank]
  tile: 1024
  overlap: 96
  gsd: 1
  gsd_range: [0.1, 3]
  native: [0.5, 1.5]
  lengths: [8, 120]
  pyramid: [0.55, 1, 3]
  bands: 1
  light: local
  smallest: 6

presets:
  edge:
    recipe: rcnn
    settings:
      rpn_reduction: 1
      chip_margin: [16, 16]
      screen_threshold: 0.05  # with few labels, the head is far the better judge
      trunk: resnet18
      standardise_chips: true
      extension: none
      crop: 192
      zoom: [0.4, 2.4]
      lengths: [6, 130]
      object_share: 0.5
      hard_share: 0.5
      mined_tiles: 100
      transplant: 0.2
      recolour: true
      repaint: 0.12
      coarsen: 0.15
      dim: 0.15
      edge_share: 0.08
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.05
      batch: 16
      steps: 5000

shipped:
  data: [tanks]
  background: [airfields, streets, airports]
  val: [tanks]
  gsd: 1
  iou: 0.3
  settings:
    repeat_factors: [tanks/spot=1.5, airports/land=0.5, airports/chip=0.3, airports/wide=0.3]
    mined_tiles: 200
    glance_width: 48
    screen_threshold: 0.18
    doubtful: [0.1, 0.9]
    second_look: true
