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
  without: [32, 38, 39, 41, 42, 119, 183, 187, 188, 190, 210, 215, 220, 221, 223, 248, 250, 251,
            254, 478, 697, 783, 786, 840]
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
