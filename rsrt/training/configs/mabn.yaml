# Ships and bridges in radar scenes.
spec:
  kind: network
  classes: [bridge, ship]
  tile: 512
  overlap: 128
  bands: 1
  sensor: sar
  lengths: [15, 400]

presets:
  edge:
    recipe: mabn
    settings:
      trunk: edge
      pyramid_channels: 32
      mosaic: 4
      schedule: joint
      anchor_sizes: [12]
      anchor_ratios: [0.45, 1, 2.2]
      oriented: true
      pool_size: 5
      head_width: 192
      candidates: 2000
      proposals: 400
      detections: 300
      detection_iou: 0.5
      proposal_iou: 0.6
      rpn_examples: 1024
      mined_anchors: 256
      head_examples: 768
      anchor_positive_iou: 0.5
      training_candidates: 600
      training_proposals: 80
      jittered_truths: 3
      gate_width: 16
      gate_threshold: 0.6
      box_weight: 0.55  # far more errors are of class than of place
      zoom: [0.5, 2.1]
      upright_share: 0.55  # sidelobes follow a scene's axes
      object_share: 0.5
      enlarged: 0.18
      inshore_factor: 4
      hard_share: 0.55
      mined_tiles: 200
      mine_misses: true  # most ships are at sea, and soon teach nothing
      anchorages: 0.1
      ghosts: 0.2
      crowd: 0.15
      recolour: true
      edge_share: 0.12
      real_bridges: 0.05
      drawn_rivers: 0.18
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.05
      batch: 8
      steps: 5000
  paper:
    recipe: mabn
    settings:
      crop: 512
      rotation_step: 90
      learning_rate: 0.0025
      weight_decay: 0.0001
      batch: 2

shipped:
  data: [sar]
  background: [sentinel1]
  optical: [bridges-optical]
  val: [sar, sentinel1]
  settings:
    repeat_factors: [sentinel1/s1=2]  # the only cities
    steps: 16000
