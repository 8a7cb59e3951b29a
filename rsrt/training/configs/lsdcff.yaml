# Cross-shaped objects, with no network.
spec:
  kind: lsdcff
  classes: [airplane]
  tile: 768
  overlap: 128
  gsd: 1
  gsd_range: [0.3, 2]
  pyramid: [1, 2]
  bands: 1

presets:
  edge:
    recipe: lsdcff
    settings:
      radii: [6, 8, 11, 15]
      spans: [5.5]
      window: 0.85
      min_strength: 0.6
      peaks: 2000
      align: true
      rounds: 384
      depth: 4
      features_per_split: 16
      positives: 9000
      negatives: 9000
      crop: 512
      zoom: [0.8, 1.25]
      recolour: true
  paper:
    recipe: lsdcff
    settings:
      crop: 512
      rotation_step: 45

shipped:
  data: [airplanes]
  val: [airplanes]
