"""A download is one scene with one result."""

import json
import os
import shutil

import cv2
import numpy as np
import pytest
from deliveries import LOSSLESS, S1, S2, landsat, pleiades, put, sentinel1, sentinel2, stored
from helpers import assert_one_line, run, run_json, seen, utm, write_png

from rsrt import SceneError
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.service.batch import plan_batch

SMOOTH = cv2.resize(np.random.default_rng(0).random((9, 12, 3)), (120, 90))
RGB = (SMOOTH * 4000 + 500).astype(np.uint16)
GREY = RGB[..., 0]


def packed(folder, format="zip", inside=False):
    root, base = (folder, ".") if inside else (folder.parent, folder.name)
    return shutil.make_archive(str(folder), format, root, base)


def names(*inputs):
    """Of the results that a batch would write."""
    batch = plan_batch([str(path) for path in inputs], f"{inputs[0].parent}/out/", None)
    return sorted(target.stem for target in batch.targets.values())


def assert_is(content, pixels, gsd, **options):
    scene = stored(content, **options)
    np.testing.assert_array_equal(scene.pixels, np.atleast_3d(pixels))
    assert scene.gsd == pytest.approx(gsd, rel=0.01)
    return scene


@pytest.mark.parametrize(("level", "placed"), [("L1C", True), ("L2A", True), ("L2A", False)])
def test_sentinel2_as_a_folder_a_zip_or_its_metadata(tmp_path, level, placed):
    safe = sentinel2(tmp_path / "dé zippé & #1", RGB, level, placed)
    for form in (safe, safe / f"MTD_MSI{level}.xml", safe / "manifest.safe", packed(safe)):
        scene = assert_is(form, RGB, 10)
        assert not scene.warnings and scene.sar_scale is None
        assert names(tmp_path / form) == [S2.format(level)]
    assert_is(safe.parent, RGB, 10)
    assert_is(safe, RGB[..., 1], 10, bands=[3])


def test_a_product_offers_the_resolution_levels_of_its_files(tmp_path):
    large = cv2.resize(RGB, (1100, 1030))
    for plane, name in enumerate(("red", "green", "blue")):
        put(tmp_path / f"{name}.jp2", large[..., plane], **LOSSLESS, **utm(10))
    with SceneSource(tmp_path).open() as scene:
        assert list(scene.raster.reductions[:3]) == [1, 2, 4] and scene.raster.compressed
        level = scene.raster.level(1)
        half = scene.raster.read(level, slice(100, 515), slice(200, 550))[0]
    assert np.abs(half.astype(int) - large[200::2, 400::2]).mean() < 3
    assert (seen(tmp_path) == seen(large)).all()


def test_sentinel1_is_two_polarisations(tmp_path):
    safe = sentinel1(tmp_path, RGB[..., :2])
    for form in (safe, safe / "manifest.safe", packed(safe), safe / "measurement"):
        scene = assert_is(form, RGB[..., :2], 10)
        assert (scene.sar_scale, scene.warnings) == ("amplitude", [])
    assert_one_line(run("infer", sentinel1(tmp_path / "slc", RGB, "slc")), "SLC", "GRD")


@pytest.mark.parametrize(
    ("craft", "prefix"), [("LC09", "SR_"), ("LC08", ""), ("LE07", "SR_"), ("LT04", "")]
)
def test_landsat_as_a_folder_a_tar_or_its_metadata(tmp_path, craft, prefix):
    name = landsat(folder := tmp_path / "a", RGB, craft, prefix)
    archives = [packed(folder, kind, inside=True) for kind in ("tar", "gztar")]
    for form in (folder, folder / f"{name}_MTL.txt", folder / name, *archives):
        assert_is(form, RGB, 30)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "a.tar", "a.tar.gz"]
    assert names(*sorted(folder.iterdir())) == [name]


@pytest.mark.parametrize(
    "files",
    [
        "B04.tif B03.tif B02.tif B08.tif SCL.tif",
        "red.tif green.tif blue.tif nir.tif visual.tif thumbnail.jpg",
        "T_B04_10m.tif T_B03_10m.tif T_B02_10m.tif T_B02_20m.tif T_TCI_10m.tif",
        "HLS.S30.v2.0.B04.tif HLS.S30.v2.0.B03.tif HLS.S30.v2.0.B02.tif HLS.S30.v2.0.Fmask.tif",
        "x_B04_(Raw).tiff x_B03_(Raw).tiff x_B02_(Raw).tiff",
        "LT05_clip_band3.tif LT05_clip_band2.tif LT05_clip_band1.tif LT05_clip_band4.tif",
        "download.B4.tif download.B3.tif download.B2.tif",
    ],
)
def test_a_folder_of_band_files_is_one_scene(tmp_path, files):
    for plane, name in enumerate(files.split()):
        put(tmp_path / "a.b" / name, RGB[..., plane] if plane < 3 else GREY // 2, **utm(10))
    assert not assert_is(tmp_path / "a.b", RGB, 10).warnings
    assert names(tmp_path / "a.b") == ["a.b"]


def test_bands_of_differing_resolution_meet_on_the_finest_grid(tmp_path):
    put(tmp_path / "B04.tif", cv2.resize(GREY, (60, 45), interpolation=cv2.INTER_AREA), **utm(20))
    put(tmp_path / "B03.tif", RGB[..., 1], **utm(10))
    put(tmp_path / "B02.tif", RGB[..., 2], **utm(10))
    scene = stored(tmp_path)
    assert scene.gsd == 10 and (scene.pixels[..., 1:] == RGB[..., 1:]).all()
    assert np.abs(scene.pixels[..., 0].astype(int) - GREY).mean() < 15


def test_polarisation_files_keep_their_scale_and_leave_their_maps_alone(tmp_path):
    def in_hundredths(dataset):
        dataset.scales, dataset.units = [0.01], ["dB"]

    for plane, name in enumerate(("VV", "VH")):
        put(tmp_path / f"a_{name}.tif", -RGB[..., plane].astype(np.int16), after=in_hundredths)
    put(tmp_path / "a_ls_map.tif", GREY)
    write_png(tmp_path / "a.png", np.zeros((9, 9, 3), np.uint8))
    scene = stored(tmp_path)
    np.testing.assert_allclose(scene.pixels, RGB[..., :2] / -100, rtol=1e-6)
    assert (scene.sar_scale, scene.warnings) == ("db", [])


def test_dimap_2_joins_its_tiles_and_a_bundle_gives_its_finest_image(tmp_path):
    bundle = tmp_path / "order"
    colour = pleiades(bundle / "IMG_MS_002", np.dstack([RGB, GREY // 2]), "MS", 2)
    pan = pleiades(bundle / "IMG_P_001", np.tile(GREY, (2, 2)), "P")
    for form in (colour, colour.parent, packed(colour.parent)):
        assert not assert_is(form, RGB, 2).warnings
    links = (f'<COMPONENT_PATH href="{own.relative_to(bundle)}"/>' for own in (colour, pan))
    volume = put(bundle / "VOL_PHR.XML", f"<Dimap_Document>{''.join(links)}</Dimap_Document>")
    for form in (bundle, volume):
        assert "IMG_P_001" in assert_is(form, np.tile(GREY, (2, 2)), 0.5).warnings[0]


def test_dimap_1_from_spot_and_from_snap(tmp_path):
    def document(files, bands):
        notes = "".join(
            f"<Spectral_Band_Info><BAND_INDEX>{n}</BAND_INDEX>{text}</Spectral_Band_Info>"
            for n, text in bands.items()
        )
        return f"<Dimap_Document><Data_Access>{files}</Data_Access>{notes}</Dimap_Document>"

    put(tmp_path / "SCENE01/imagery.tif", np.dstack([RGB, GREY // 2]), **utm(10))
    spot = {n: f"<BAND_DESCRIPTION>{name}</BAND_DESCRIPTION>"
            for n, name in enumerate(("XS3", "XS2", "XS1", "SWIR"), 1)}  # fmt: skip
    file = '<Data_File><DATA_FILE_PATH href="{}"/>{}</Data_File>'
    put(tmp_path / "SCENE01/METADATA.DIM", document(file.format("IMAGERY.TIF", ""), spot))
    assert_is(tmp_path / "SCENE01", RGB, 10)

    power, files, notes = (SMOOTH[..., :2] + 0.1).astype(np.float32), "", {}
    for n, name in enumerate(("Sigma0_VV", "Sigma0_VH")):
        put(tmp_path / f"a.data/{name}.img", power[..., n], driver="ENVI", **utm(10))
        files += file.format(f"a.data/{name}.hdr", f"<BAND_INDEX>{n}</BAND_INDEX>")
        notes[n] = f"<BAND_NAME>{name}</BAND_NAME><PHYSICAL_UNIT>intensity</PHYSICAL_UNIT>"
    snap = put(tmp_path / "a.dim", document(files, notes))
    assert assert_is(snap, power, 10).sar_scale == "intensity"
    assert names(tmp_path) == ["SCENE01", "a"]


@pytest.mark.parametrize(
    "damage", [os.remove, lambda path: os.truncate(path, path.stat().st_size * 2 // 3)]
)
def test_a_missing_or_half_copied_part_is_named(tmp_path, damage, capfd):
    landsat(tmp_path / "landsat", RGB)
    for plane, name in enumerate(("B04", "B03", "B02")):
        put(tmp_path / f"loose/{name}.tif", RGB[..., plane], **utm(10))
    for product, pattern, word in [
        (sentinel2(tmp_path / "1", RGB), "*B03_10m.jp2", "B03_10m.jp2"),
        (sentinel2(tmp_path / "2", RGB), "MTD_MSIL2A.xml", "MTD_MSIL2A.xml"),
        (sentinel1(tmp_path / "3", RGB), "*-vh-*", "-vh-"),
        (sentinel1(tmp_path / "4", RGB), "manifest.safe", "manifest.safe"),
        (pleiades(tmp_path / "5", RGB).parent, "*R2C1.TIF", "R2C1"),
        (tmp_path / "landsat", "*B4.TIF", "B4"),
        (tmp_path / "loose", "B04.tif", "B04"),
    ]:
        damage(next(product.rglob(pattern)))
        for form in (product, packed(product)):
            with pytest.raises(SceneError, match=word):
                stored(form)
    for kind in ("zip", "tar", "gztar"):
        archive = packed(tmp_path / "landsat", kind)
        os.truncate(archive, os.stat(archive).st_size // 2)  # noqa: PTH116
        assert_one_line(run("infer", archive), archive, "truncated")
    assert capfd.readouterr() == ("", "")


def test_a_batch_tells_products_from_unrelated_scenes_and_counts_the_rest(tmp_path):
    inbox = tmp_path / "in"
    sentinel2(inbox, RGB)
    packed(safe := sentinel1(inbox, RGB))
    shutil.rmtree(safe)
    flat = [landsat(inbox, RGB, craft) for craft in ("LC08", "LT05")]
    for n in (1, 2, 3):  # cells of a grid, and so no bands
        place = utm(10) | {
            "transform": utm(10)["transform"] @ utm(1)["transform"].translation(120 * n, 0)
        }
        put(inbox / f"cell_B{n}.tif", GREY, **place)
    for name in ("preview_1", "site_b1", "site_b2"):
        write_png(inbox / f"{name}.png", (GREY // 20).astype(np.uint8))
    for colour in ("red", "green", "blue"):
        write_png(inbox / f"roof_{colour}.png", (SMOOTH * 255).astype(np.uint8))
    put(inbox / "planet/x_3B_AnalyticMS.tif", np.dstack([RGB, GREY]), **utm(3))
    put(inbox / "planet/x_3B_udm2.tif", GREY, **utm(3))
    for name in ("cell_B1_preview.tif", "other/a.tif", "other/b.tif"):
        put(inbox / name, GREY)
    put(inbox / "notes.pdf", "text")
    put(inbox / "cell_B2.tif.aux.xml", "<PAMDataset/>")
    packed(inbox / "other")
    scenes = [S1, S2.format("L2A"), *flat, "planet", "cell_B1", "cell_B2", "cell_B3"]
    scenes += ["roof_red", "roof_green", "roof_blue", "preview_1", "site_b1", "site_b2"]
    done = run("infer", inbox, "--out", tmp_path / "out", "--model", "hemcnn", "--gsd", 20)
    assert done.code == 0, done.err
    assert sorted(path.stem for path in (tmp_path / "out").glob("[!.]*")) == sorted(scenes)
    assert "were not searched: other" in done.err
    assert done.err.endswith(
        "3 files were passed over as no scene: cell_B1_preview.tif, notes.pdf, other.zip\n"
    )
    with pytest.raises(SceneError, match="2 scenes"):
        stored(inbox / "other")


def test_a_quicklook_never_stands_in_for_an_unknown_delivery(tmp_path):
    write_png(tmp_path / "order/overview.jpg", np.zeros((9, 9, 3), np.uint8))
    for name in ("colour", "pan"):
        put(tmp_path / f"order/{name}/a.tif", GREY)
    for form in (tmp_path / "order", packed(tmp_path / "order", inside=True)):
        with pytest.raises(SceneError, match="no single product"):
            stored(form)


def test_a_product_gives_one_result_file_and_is_done_again_if_a_band_changes(tmp_path, airport):
    safe = sentinel2(tmp_path, airport[0].astype(np.uint16) * 8 + 1000, "L1C")
    command = ["infer", safe, "--gsd", 20, "--out", out := tmp_path / "a.json", "--skip-existing"]
    assert run(*command).err == ""
    assert [found["label"] for found in json.loads(out.read_text())["detections"]] == ["airport"]
    assert "already have" in run(*command).err
    os.utime(band := next(safe.rglob("*B04.jp2")), (0, out.stat().st_mtime + 9))
    assert run(*command).err == ""
    assert_one_line(run("infer", safe, "--format", "png", "--out", band), "scene itself", code=2)
    assert run_json("infer", packed(safe), "--gsd", 20, "--out", "-")["detections"]


def test_real_metadata_leads_to_the_right_files(data):
    products = data / "products"
    scene = stored(next(products.glob("LC08*")))
    assert scene.pixels.shape == (512, 512, 3) and scene.sar_scale is None
    for pattern, word in (("*L1C*", "042701_B04.jp2"), ("*L2A*", "B04_10m.jp2"), ("S1*", "-hh-")):
        assert_one_line(run("infer", next(products.glob(pattern))), word)
