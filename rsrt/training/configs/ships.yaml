# Oriented objects of very different lengths, which may lie side by side. Colour tells water from
# land: in grey, short runs lost 0.07 to 0.1 of AP on ships at sea.
spec:
  kind: network
  classes: [ship]
  tile: 1024
  overlap: 96
  gsd: 0.5
  gsd_range: [0.1, 15]
  native: [0.5, 15]
  lengths: [6, 400]
  pyramid: [1]
  scales: [1, 3, 9]
  bands: 3
  light: local
site: boat

presets:
  edge:
    recipe: rcnn
    settings:
      oriented: true
      rpn_reduction: 1
      chip_margin: [16, 24]
      chip_growth: [1.3, 0.5]
      screen_threshold: 0.05  # with few labels, the head is far the better judge
      detection_iou: 0.25
      trunk: resnet18
      standardise_chips: true
      extension: none
      crop: 192
      zoom: [0.5, 1.9]
      lengths: [8, 110]
      object_share: 0.55
      hard_share: 0.5
      mined_tiles: 100
      transplant: 0.1
      crowd: 0.15
      recolour: true
      repaint: 0.05
      coarsen: 0.15
      dim: 0.12
      edge_share: 0.08
      optimiser: muon
      learning_rate: 0.003
      weight_decay: 0.05
      batch: 20
      steps: 5000

shipped:
  data: [ships]
  background: [towns, inland, countryside, aircraft-more, airports, sentinel2]
  val: [ships]
  gsd: 0.5
  iou: 0.3  # labellers differ in how tight a box is
  settings:
    repeat_factors: [ships/dota=0.5, ships/vhrships=1.6, ships/masati=0.8, ships/s2=6,
                     aircraft-more/rsod=0.4]
    mined_tiles: 250
    glance_width: 48
    screen_threshold: 0.15
    doubtful: [0.15, 1]
    second_look: true
    steps: 11000
