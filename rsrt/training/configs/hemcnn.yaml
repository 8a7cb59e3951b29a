# Objects that are few and large, such as airports.
spec:
  kind: network
  classes: [airport]
  tile: 608
  overlap: 304
  gsd: 20
  gsd_range: [8, 60]
  light: local

presets:
  edge:
    recipe: hemcnn
    settings:
      trunk: edge
      anchor_sizes: []
      anchor_ratios: [0.4, 1, 2.5]
      head_width: 256
      dropout: 0
      candidates: 1000
      proposals: 48
      proposal_iou: 0.6
      detections: 48
      voting: true
      beta: 0.5
      anchor_positive_iou: 0.55
      training_candidates: 1000
      training_proposals: 96
      jittered_truths: 4
      crop: 288
      zoom: [0.55, 1.45]
      object_share: 0.3
      hard_share: 0.25
      mined_tiles: 100
      transplant: 0.5
      recolour: true
      haze: 0.25
      coarsen: 0.07
      dim: 0.05
      edge_share: 0.2
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.05
      batch: 10
      steps: 6000
  paper:
    recipe: hemcnn
    settings:
      crop: 608
      rotation_step: 30

shipped:
  data: [airports, sentinel2]
  background: [land, aprons]
  val: [airports, sentinel2]
  gsd: 20
  iou: 0.4
  settings:
    lengths: [50, 270]
    second_look: true
    steps: 16000
