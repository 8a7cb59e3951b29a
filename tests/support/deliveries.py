"""Small products, laid out as their makers deliver them."""

import numpy as np
import rasterio
from helpers import utm, write_png, write_raster

from rsrt.runtime.io.source import SceneSource

S2 = "S2B_MSI{}_20240101T100000_N0510_R022_T33UUP_20240101T120000"
S1 = "S1A_IW_GRDH_1SDV_20240101T050000_20240101T050025_051000_062000_ABCD"
LOSSLESS = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}


def stored(content, **options):
    """The open scene, with all its pixels [H, W, C] as `pixels` and its mask as `valid`."""
    with SceneSource(content, **options).open() as scene:
        level = scene.raster.level(0)
        scene.pixels, scene.valid = scene.raster.read(
            level, *np.s_[0 : level.height, 0 : level.width]
        )
    return scene


def put(path, content, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
        return path
    return write_raster(path, content, **profile)


def sentinel2(parent, rgb, level="L2A", placed=True):
    folder, listed = parent / f"{S2.format(level)}.SAFE", []
    planes = {"B02": rgb[..., 2], "B03": rgb[..., 1], "B04": rgb[..., 0], "TCI": rgb[..., 1] // 2}
    for metres in (20, 10) if level == "L2A" else (10,):
        for band, plane in planes.items():
            name = f"R{metres}m/T33UUP_{band}_{metres}m" if level == "L2A" else f"T33UUP_{band}"
            listed.append(f"GRANULE/{level}_T33UUP/IMG_DATA/{name}")
            step, place = metres // 10, utm(metres) if placed else {}
            put(folder / f"{listed[-1]}.jp2", plane[::step, ::step], **LOSSLESS, **place)
    files = "".join(f"<IMAGE_FILE>{name}</IMAGE_FILE>" for name in listed)
    put(folder / f"MTD_MSI{level}.xml", f'<n1:Product xmlns:n1="urn:a">{files}</n1:Product>')
    put(
        folder / f"GRANULE/{level}_T33UUP/MTD_TL.xml",
        '<Tile><HORIZONTAL_CS_CODE>EPSG:32633</HORIZONTAL_CS_CODE><Geoposition resolution="10">'
        "<ULX>500000</ULX><ULY>5300000</ULY><XDIM>10</XDIM><YDIM>-10</YDIM></Geoposition></Tile>",
    )
    put(folder / "manifest.safe", "<XFDU/>")
    write_png(folder / f"{S2.format(level)}-ql.jpg", np.zeros((9, 9, 3), np.uint8))
    return folder


def sentinel1(parent, pair, kind="grd"):
    folder, links = parent / f"{S1}.SAFE", ""
    height, width = pair.shape[:2]
    corners = [(row, column) for row in (0, height) for column in (0, width)]
    points = [
        rasterio.control.GroundControlPoint(r, c, 9 + c * 9e-5, -r * 9e-5) for r, c in corners
    ]
    for plane, name in ((1, "vh"), (0, "vv")):
        file = f"measurement/s1a-iw-{kind}-{name}-20240101t050000-051000-00{plane + 1}.tiff"
        put(folder / file, pair[..., plane], gcps=points, crs="EPSG:4326")
        links += f'<fileLocation href="./{file}"/>'
    put(folder / "manifest.safe", f"<XFDU>{links}</XFDU>")
    write_png(folder / "preview/quick-look.png", np.zeros((9, 9, 3), np.uint8))
    return folder


def landsat(folder, rgb, craft="LC08", prefix="SR_"):
    """Its files go straight into `folder`. Returns the scene's name."""
    name = f"{craft}_L2SP_192026_20200101_20200823_02_T1"
    red = 4 if craft in ("LC08", "LC09") else 3
    for number in range(1, 6):
        plane = rgb[..., red - number] if 0 <= red - number < 3 else rgb[..., 0] // 3
        put(folder / f"{name}_{prefix}B{number}.TIF", plane, **utm(30))
    put(folder / f"{name}_QA_PIXEL.TIF", np.ones_like(plane), **utm(30))
    put(folder / f"{name}_MTL.txt", "GROUP = LANDSAT_METADATA_FILE\n")
    write_png(folder / f"{name}_thumb_large.jpeg", np.zeros((9, 9, 3), np.uint8))
    return name


def pleiades(folder, pixels, kind="PMS", gsd=0.5, cut=(40, 70)):
    """DIMAP 2 in four tiles, which only the document places."""
    name, files = f"PHR1A_{kind}_202401011000000_ORT_1", ""
    for row, rows in enumerate((np.s_[: cut[0]], np.s_[cut[0] :]), 1):
        for column, columns in enumerate((np.s_[: cut[1]], np.s_[cut[1] :]), 1):
            tile = put(folder / f"IMG_{name}_R{row}C{column}.TIF", pixels[rows, columns]).name
            files += f'<Data_File tile_R="{row}" tile_C="{column}">'
            files += f'<DATA_FILE_PATH href="{tile}"/></Data_File>'
    write_png(folder / f"PREVIEW_{name}.JPG", np.zeros((9, 9, 3), np.uint8))
    return put(
        folder / f"DIM_{name}.XML",
        f"""<Dimap_Document>
        <PROJECTED_CRS_CODE>urn:ogc:def:crs:EPSG::32633</PROJECTED_CRS_CODE>
        <Geoposition><Geoposition_Insert><ULXMAP>500000</ULXMAP><ULYMAP>5300000</ULYMAP>
        <XDIM>{gsd}</XDIM><YDIM>{gsd}</YDIM></Geoposition_Insert></Geoposition>
        <Raster_Data><Data_Access><Data_Files>{files}</Data_Files></Data_Access>
        <Raster_Dimensions><NROWS>{len(pixels)}</NROWS><NCOLS>{pixels.shape[1]}</NCOLS>
        </Raster_Dimensions></Raster_Data></Dimap_Document>""",
    )
