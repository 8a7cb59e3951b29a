# The datasets that the configs name. Each is a folder of that name, unless it says otherwise, with
# COCO train.json and val.json.

airplanes:
  terms:
    Airbus DS Intelligence: CC BY-NC-SA 4.0
    NWPU VHR-10 (Cheng, Han et al.), with outlines by Su et al.: research only
aprons:  # which are no whole airports
  folder: airplanes
  sources: [airbus]
  terms: {Airbus DS Intelligence: CC BY-NC-SA 4.0}
aircraft-more:
  terms:
    RSOD (Long, Gong, Xiao and Liu): none stated
    DOTA (Xia et al.): academic use only
planesnet:
  sheets: airplane
  terms: {"PlanesNet (R. Hammell), Planet Open California": CC BY-SA 4.0}
land:
  terms: {Airbus DS Intelligence: CC BY-NC-SA 4.0}
inland:  # the scenes with no ship, which a model picked out
  folder: land
  only: [008589fd, 183a6155, 1cdf51ee, 22b8b29e, "285e6333", "306e5537"]
  terms: {Airbus DS Intelligence: CC BY-NC-SA 4.0}
airports:
  terms:
    Zhang, Zhang, Shi and Liu, IEEE GRSL 2018: no licence; citation asked
    NWPU-RESISC45 (Cheng, Han and Lu): none stated
    AID (Xia et al.): none stated
sentinel2:
  terms:
    Copernicus Sentinel-2, prepared by V. Volkov: Copernicus data terms
    OurAirports: public domain
vehicles:
  terms:
    SIMD (Haroon, Shahzad and Fraz): none stated
    Y. Kharuzhy and the Minsk OSM community: CC BY-SA
    KIT AIS: CC BY 3.0
vehicles-dota:
  terms: {DOTA (Xia et al.): academic use only}
towns:  # without the images that show an airfield, which a model picked out
  folder: vehicles-dota
  without: [P0032, P0038, P0039, P0041, P0042, P0119, P0183, P0187, P0188, P0190, P0210, P0215,
            P0220, P0221, P0223, P0248, P0250, P0251, P0254, P0478, P0697, P0783, P0786, P0840]
  terms: {DOTA (Xia et al.): academic use only}
coasts:
  folder: ships
  sources: [vhrships, masati]
  terms:
    VHRShips (Kızılkaya, Alganci and Sertel): none stated
    MASATI (Gallego, Pertusa and Gil): none stated
sar:
  terms:
    SSDD (Li, Qu and Shao; Zhang et al.): none stated
    RSAR (Zhang et al. 2025): CC BY-NC 4.0
sentinel1:
  terms: {"Copernicus Sentinel-1, prepared by V. Volkov": Copernicus data terms}
bridges-optical:
  terms: {"NWPU VHR-10 (Cheng, Han et al.), with outlines by Su et al.": research only}
ships:
  loose: [masati]
  terms:
    DOTA (Xia et al.): academic use only
    VHRShips (Kızılkaya, Alganci and Sertel): none stated
    MASATI (Gallego, Pertusa and Gil): none stated
    sen2ships (ShipDetectionExperts), from Copernicus Sentinel-2: MIT; Copernicus data terms
tanks:
  loose: [rsod]  # whose boxes take in the shadow
  terms:
    Airbus DS Intelligence: CC BY-NC-SA 4.0
    RSOD (Long, Gong, Xiao and Liu): none stated
countryside:
  folder: airplanes
  sources: [noplanes]
  terms: {"NWPU VHR-10 (Cheng, Han et al.), with outlines by Su et al.": research only}
airfields:  # without the images that show a tank, which a model picked out
  folder: airplanes
  without: [noplanes_311, noplanes_326, vhr_017, vhr_021, vhr_026, vhr_034, 03f84930, 11928d1c,
            54b4e42b, 56e2d3d3, 5bb8ab95, 791377f0, 980b5831, b6e9f8fc, cbd51501, dce20c6a, e18dde99]
  terms:
    Airbus DS Intelligence: CC BY-NC-SA 4.0
    "NWPU VHR-10 (Cheng, Han et al.), with outlines by Su et al.": research only
streets:  # likewise
  folder: vehicles-dota
  without: [P0042, P0786]
  terms: {DOTA (Xia et al.): academic use only}
