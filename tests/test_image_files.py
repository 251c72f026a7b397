"""Test the files that scans come in: kinds of TIFF, folders of slices, crops and limits."""

import json
import logging
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin

from bsr_cli import InputError, Material
from bsr_cli.config import images
from bsr_cli.config.parsing import read_overrides, read_tree
from bsr_cli.config.problem import read_problem

BITS = np.random.default_rng(0).integers(0, 2, (12, 8, 16), "u1")  # page, row, column
STACK, PAGE = 255 * BITS, 255 * BITS[0]
SQUEEZED = "boundary: {left: free, right: free, top: [0, -0.01]}"


def in_box(pages):
    return np.flip(pages, -2).T


def text_of(name, phases=(0, 255), more=""):
    lines = "".join(f"    {key}: {{mu: {i + 1}, lam: 1}}\n" for i, key in enumerate(phases))
    return f"material:\n  map: {name}\n  phases:\n{lines}{more}\n"


@pytest.fixture
def read(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read_map(name="a.tif", phases=(0, 255), more="", changes=()):
        tree = read_tree(write(text_of(name, phases, more)))
        return read_problem(tree, Path().joinpath, read_overrides(changes))

    return read_map


def save_slices(folder="scan", ending="tif", pages=STACK):
    Path(folder).mkdir(exist_ok=True)
    for z, page in enumerate(pages):
        Image.fromarray(page).save(f"{folder}/z{z}.{ending}")


INVERTED = np.tile(257 * np.arange(255, -1, -1, dtype="u2"), (3, 1))


@pytest.mark.parametrize(
    ("dtype", "options", "void", "solid", "warns"),
    [
        (bool, {}, 0, 1, False),
        (bool, {}, 0, "1..255", False),
        (bool, {}, 255, 0, False),
        ("u1", {"photometric": "miniswhite"}, 0, 1, True),
        ("u1", {"imagej": True, "colormap": INVERTED}, 0, 1, True),
        ("u2", {"photometric": "miniswhite"}, 0, 1, False),
    ],
)
def test_a_mask_that_says_min_is_white_keeps_its_solid(
    bsr, write, dtype, options, void, solid, warns
):
    mask = np.zeros((16, 16), dtype)
    mask[:, :4] = 1
    tifffile.imwrite("a.tif", mask, **options)
    material = f"material:\n  map: a.tif\n  phases:\n    {void}: void\n"
    run = bsr("solve", write(f"{material}    {solid}: {{young: 1, nu: 0}}\n{SQUEEZED}"), "--json")
    found = json.loads(run.stdout)
    assert_allclose(found["reactions"]["top"][1], -0.0025, rtol=1e-5)
    assert ["shows inverted" in message for message in found["warnings"]] == [True] * warns
    assert ("Warning: a.tif shows inverted" in run.stderr) == warns


def test_a_slice_of_one_bit_that_is_all_set_goes_by_its_bits_too(read):
    tifffile.imwrite("a.tif", np.ones((4, 4), bool))
    assert read(phases=(0, 1)).material == Material(2, 1)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {}),
        ("u1", {"imagej": True}),
        ("u1", {"imagej": True, "truncate": True}),
        ("u2", {"imagej": True, "truncate": True, "byteorder": ">"}),
        ("u2", {"truncate": True}),
        ("u1", {"ome": True}),
        ("u1", {"bigtiff": True, "tile": (16, 16), "compression": "zstd"}),
        ("i8", {}),
        ("f8", {}),
        ("f2", {}),
        ("i2", {"byteorder": ">", "compression": "zlib"}),
        ("i4", {"byteorder": ">", "compression": "lzw", "predictor": True}),
        ("f4", {"byteorder": ">", "compression": "zlib"}),
        ("f4", {"compression": "lzw", "predictor": True}),
    ],
    ids=str,
)
def test_a_stack_is_read_however_it_is_stored(read, dtype, options):
    tifffile.imwrite("a.tif", STACK.astype(dtype), **options)
    assert_array_equal(read().material.mu, 1 + in_box(BITS))


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        *(("L", each) for each in ("tiff_lzw", "packbits", "tiff_adobe_deflate", "jpeg")),
        *(("1", each) for each in ("group4", "group3", "tiff_ccitt", "raw")),
        *((mode, "tiff_lzw") for mode in ("P", "PA", "LA", "RGB", "RGBA", "RGBX", "CMYK", "F")),
        ("RGB", "jpeg"),
        ("YCbCr", "jpeg"),
    ],
)
def test_the_stacks_that_pillow_writes_are_read(read, mode, compression):
    squares = STACK[:3, :2, :3].repeat(16, 1).repeat(16, 2)  # JPEG keeps these as they are
    first, *rest = (Image.fromarray(page).convert(mode) for page in squares)
    first.save("a.tif", save_all=True, append_images=rest, compression=compression)
    assert_array_equal(read(phases=("0..9", "246..255")).phases.index, in_box(squares) // 255)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(("name", "mode"), [("a.tif", "L"), ("a.tif", "CMYK"), ("a.png", "L")])
def test_an_image_is_turned_as_its_tag_says(read, name, mode, orientation):
    image = Image.fromarray(PAGE).convert(mode)
    image.getexif()[274] = orientation
    image.save(name, exif=image.getexif())
    shown = np.asarray(ImageOps.exif_transpose(image).convert("L"))
    assert_array_equal(read(name).phases.index, in_box(shown) // 255)


def test_colours_of_16_bits_in_planes_and_greys_of_4_bits(read):
    red = np.array([0xFF80, 0x1080, 0], "u2")[:, None, None] * BITS[0]
    tifffile.imwrite("a.tif", red, photometric="rgb", planarconfig="separate")
    assert_array_equal(read(phases=(0, "'#ff1000'")).phases.index, in_box(BITS[0]))
    tifffile.imwrite("a.tif", np.array([[0x0F, 0x30]] * 2, "u1"), metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+b") as tiff:
        tiff.pages[0].tags["BitsPerSample"].overwrite(4)
        tiff.pages[0].tags["ImageWidth"].overwrite(4)
    for phases in ((0, 255, 51), (0, 15, 3)):
        assert read(phases=phases).phases.index[:, 0].tolist() == [0, 1, 2, 0]


def test_a_png_of_16_bit_grey_keeps_its_levels_and_its_transparency(read):
    grey = (3 + BITS[0] + 2 * BITS[1]).astype("u2")
    alpha = np.where(grey == 6, 0, 0xFFFF).astype("u2")
    Path("a.png").write_bytes(imagecodecs.png_encode(np.dstack([grey, alpha])))
    Image.fromarray(grey).save("b.png", transparency=6)
    for name in ("a.png", "b.png"):
        assert_array_equal(read(name, (3, 4, 5, "transparent")).phases.index, in_box(grey) - 3)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
@pytest.mark.parametrize("count", [1, 3])
def test_a_part_of_a_stack_may_keep_the_description_of_the_whole(read, count, compression):
    first, *rest = map(Image.fromarray, np.tile(STACK[:count], (1, 4, 2)))
    options = {"description": "ImageJ=1.54f\nimages=12\nslices=12\n", "compression": compression}
    first.save("a.tif", save_all=True, append_images=rest, **options)
    assert read().grid.cells == (32, 32, 3)[: 2 + (count > 1)]


def test_a_thumbnail_is_no_slice(read):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(PAGE)
        tiff.write(PAGE[::2, ::2], subfiletype=1)
    assert read().grid.cells == (16, 8)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"metadata": {"spacing": 2, "axes": "ZYX"}}, (16, 8, 24)),
        ({"metadata": {"spacing": 0.6, "unit": "um"}, "resolution": (1 / 0.3, 1 / 0.6)}, (2, 2, 3)),
        ({"metadata": {"unit": "um"}, "resolution": (2, 2)}, (8, 4, 12)),
        ({"metadata": {"spacing": 2000, "unit": "um", "zunit": "nm"}}, (16, 8, 24)),
        ({"metadata": {"spacing": 345.6}, "resolution": (0.002893, 0.002893)}, (16, 8, 12)),
        ({"metadata": {"spacing": 0}}, (16, 8, 12)),
        ({"imagej": False, "resolution": (300, 300)}, (16, 8, 12)),
    ],
)
def test_a_files_spacing_sets_the_proportions_where_there_is_no_size(read, options, size):
    tifffile.imwrite("a.tif", STACK, **{"imagej": True} | options)
    assert_allclose(read().grid.size, np.divide(size, max(size)))
    assert read(more="grid: {size: [1, 2, 3]}").grid.size == (1, 2, 3)


@pytest.mark.parametrize("name", ["scan/", "scan", "./scan/z*.tif", "scan/z*", "scan/[yz]*.tif"])
def test_slices_come_in_natural_order_and_without_other_files(read, name):
    save_slices()
    Path("scan/._z1.tif").write_text("a resource fork")
    Path("scan/z.txt").write_text("notes")
    Path("scan/z99.tif").mkdir()
    assert_array_equal(read(name).phases.index, in_box(BITS))


def test_a_name_is_a_file_before_a_pattern_and_an_expression_before_a_folder(read):
    Image.fromarray(PAGE).save("a[1].png")
    assert read("a[1].png").grid.cells == (16, 8)
    save_slices("x")
    assert read("x", ("0..0.5", "0.51..1"), "grid: {cells: [4, 4]}").grid.cells == (4, 4)
    save_slices("load")
    assert read("load/", more="parameters: {load: 1}").grid.cells == (16, 8, 12)


@pytest.mark.parametrize("name", ["a.tif", "cut.tif", "scan/", "parts/", "a.npy", "a.npz"])
def test_a_crop_counts_pixels_as_they_lie_in_the_box(read, name):
    tifffile.imwrite("a.tif", STACK)
    tifffile.imwrite("cut.tif", STACK, imagej=True, truncate=True)
    save_slices(ending="png")
    Path("parts").mkdir()
    for i, part in enumerate(np.split(STACK, [2, 7])):
        tifffile.imwrite(f"parts/{i}.tif", part)
    np.save("a.npy", in_box(STACK))
    np.savez("a.npz", map=in_box(STACK))
    problem = read(name, more="  crop: [[2, 10], [1, 4], [5, 9]]")
    assert_array_equal(problem.material.mu, 1 + in_box(BITS)[2:10, 1:4, 5:9])
    assert_allclose(problem.grid.size, (1, 3 / 8, 1 / 2))
    assert read(name, changes=["crop=[[0, 2], [0, 3], [0, 4]]"]).grid.cells == (2, 3, 4)


def test_limits_come_from_headers_and_a_crop_decodes_only_its_pages(read, monkeypatch):
    tifffile.imwrite("a.tif", STACK, compression="zlib")
    Image.fromarray(np.vstack(STACK)).save("a.png")
    decoded, decode = [], tifffile.TiffPage.asarray

    def counted(page, **options):
        decoded.append(page.index)
        return decode(page, **options)

    monkeypatch.setattr(tifffile.TiffPage, "asarray", counted)
    monkeypatch.setattr(PngImagePlugin.PngImageFile, "load", lambda image: decoded.append("png"))
    monkeypatch.setattr(images, "MOST_PIXELS", 1000)
    for name in ("a.tif", "a.png"):
        with pytest.raises(InputError, match="over 1,000 pixels; take a part, as with crop"):
            read(name)
    crop = "  crop: [[0, 16], [0, 8], [5, 8]]"
    assert read(more=crop).grid.cells == (16, 8, 3)
    monkeypatch.setattr(images, "available_bytes", lambda: 10_000)
    with pytest.raises(InputError, match="too large for the memory: a solve on 16 x 8 x 3"):
        read(more=crop)
    with pytest.raises(InputError, match="too large for the memory: one page"):
        read("a.png", more="  crop: [[0, 2], [0, 2]]")
    assert decoded == [5, 6, 7]


def test_pillows_own_limit_does_not_hinder_a_crop(read, monkeypatch):
    Image.fromarray(np.vstack(STACK)).save("a.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 300)
    assert_array_equal(
        read("a.png", more="  crop: [[0, 16], [0, 8]]").phases.index, in_box(BITS[-1])
    )


def test_a_scan_takes_little_more_memory_than_its_material(read):
    tifffile.imwrite("a.tif", np.tile(STACK, (8, 12, 6)))
    read()  # imports are not counted
    tracemalloc.start()
    try:
        problem = read()
        kept, peak = np.divide(tracemalloc.get_traced_memory(), 96**3)
    finally:
        tracemalloc.stop()
    assert kept < 17.5  # μ, λ and the phase
    assert peak < 30
    assert problem.material.on(problem.grid).mu is problem.material.mu


def save_unfit_files():
    tifffile.imwrite("two.tif", np.stack([STACK, 0 * STACK], 1), imagej=True)
    tifffile.imwrite("two.ome.tif", np.stack([STACK] * 2), metadata={"axes": "CZYX"})
    tifffile.imwrite("samples.tif", STACK[:5], photometric="minisblack", planarconfig="separate")
    tifffile.imwrite("complex.tif", PAGE.astype(complex))
    tifffile.imwrite("short.tif", STACK, imagej=True, truncate=True)
    tifffile.imwrite("broken.tif", STACK, metadata=None, compression="zlib")
    for path in map(Path, ("short.tif", "broken.tif")):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    tifffile.imwrite("a.tif", STACK)
    save_slices("sizes", pages=[PAGE, PAGE, PAGE[1:]])
    save_slices("mixed")
    Image.fromarray(PAGE).save("mixed/view.png")
    save_slices("grey", pages=[PAGE, 0 * PAGE + 127])
    Path("empty").mkdir()


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (text_of("two.tif"), 2, "has 12 slices and 2 channels"),
        (text_of("two.ome.tif"), 2, "has 2 channels and 12 slices"),
        (text_of("samples.tif"), 2, "has 5 channels"),
        (text_of("complex.tif"), 2, "complex128"),
        (text_of("short.tif"), 2, "damaged"),
        (text_of("broken.tif"), 2, "damaged"),
        (text_of("sizes/"), 2, "z0.tif has 16 x 8 pixels, but sizes/z2.tif has 16 x 7"),
        (text_of("mixed/"), 2, "different formats"),
        (text_of("empty/"), 2, "no images are found at empty/"),
        (text_of("nowhere/*.tif"), 2, "no images are found"),
        (text_of("grey/"), 3, "value 127 in cell [0, 0, 1]"),
        (text_of("a.tif", ("0..90", "90..255")), 5, "0..90 is for the same value 90"),
        (text_of("a.tif", ("0..90", 7)), 5, "same value 7"),
        (text_of("a.tif", ("90..0",)), 4, "lower end first"),
        (text_of("a.tif", ("0-89",)), 4, "a range such as 0..89"),
        (text_of("a.tif", more="  crop: [[0, 4], [0, 4]]"), 6, "[[0, 16], [0, 8], [0, 12]]"),
        (text_of("a.tif", more="  crop: [[0, 4], [0, 9], [0, 4]]"), 6, "8 pixels along y"),
        (text_of("a.tif", more="  crop: [[0, 4], [0, 4], [-4, 4]]"), 6, "along z"),
        (text_of("a.tif", more="  crop: [[0, 4], [0, 4], [0, 4.5]]"), 6, "whole number"),
        (text_of("x < 1", more="  crop: [[0, 4], [0, 4]]"), 6, "from images or an array file"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_mistake_in_a_scan_names_its_line_and_logs_nothing(bsr, write, caplog, text, line, words):
    save_unfit_files()
    message = bsr("solve", write(text).name, status=2).stderr
    assert message.startswith(f"Error: config.yaml:{line}: ")
    assert words in message.replace("\\", "/")
    assert not caplog.records
    assert not logging.getLogger("tifffile").filters


def test_ranges_include_both_ends_and_may_be_negative_or_fractions(read):
    values = np.array([[-1000, -0.1, 0.1, 0.3, 0.30001, 9e9]] * 2, "f4")
    tifffile.imwrite("a.tif", values)
    problem = read(phases=("0.30001..inf", "-1000..-0.1", "0.1 .. 0.3"))
    assert problem.phases.index[:, 0].tolist() == [1, 1, 2, 2, 0, 0]
    assert problem.phases.names == ("0.30001..inf", "-1000..-0.1", "0.1..0.3")


def test_a_map_may_have_hundreds_of_phases(read):
    labels = np.arange(300).reshape(20, 15)
    np.save("a.npy", labels)
    assert_array_equal(read("a.npy", range(300)).material.mu, labels + 1)


def test_an_output_neither_replaces_a_slice_nor_becomes_one(bsr, write):
    save_slices(ending="png", pages=STACK[:2])
    problem = write(text_of("scan/z*.png"))
    assert "is an input" in bsr("solve", problem, "--out", "scan/z1.png", status=2).stderr
    assert "become a slice" in bsr("solve", problem, "--out", "scan/z2.png", status=2).stderr
    bsr("solve", problem, "--out", "scan/result.png")


@pytest.mark.parametrize("name", ["scan/", "./scan", "scan/z*.tif"])
def test_an_experiment_carries_its_slices_and_their_warnings(bsr, write, cases_in, name):
    Path("in").mkdir()
    save_slices("in/scan", pages=STACK[:3, :4, :4])
    write(text_of(name, (0, 255, 7), "force: [0, -1, 0]"), "in/a.yaml")
    config = write("experiments: [{name: a, kind: multigrid, problem: in/a.yaml, method: best}]")
    assert "no cell of the phase 7" in bsr("run", config, "--out", "o").stderr
    (before,) = cases_in("o")
    assert "no cell of the phase 7" in str(before)
    Image.new("L", (4, 4), 7).save("in/scan/z3.tif")
    bsr("run", config, "--out", "o")
    (after,) = cases_in("o")
    assert "no cell" not in str(after)
    assert after["status"] == "converged"
