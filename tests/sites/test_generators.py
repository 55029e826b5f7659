"""Channels against DeepMIMO's own generators and Sionna RT's own arrays."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from site_files import WRITERS, multipath_scene, null_depths, relative_error, write_v3
from support import call_command

from jaxbeam.errors import InputError
from jaxbeam.radio.scene import synthesize, synthesize_links, users_in_blocks
from jaxbeam.sites.deepmimo.source import DeepMimoSite
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.sionna import process
from jaxbeam.sites.sionna.scene_files import scene_files
from jaxbeam.sites.sionna.source import SionnaSite
from jaxbeam.sites.storage import load_site

ABOUT_XYZ = np.array([[10.0, 20, 30], [-35, 5, -140], [0, -15, 75]])
LINK_GAIN = 10  # the default budget's 20 dB, as an amplitude
TONES = (np.arange(512) - 7) * 50e6 / 512  # every subcarrier, as seen from the seventh
needs_sionna = pytest.mark.skipif(not find_spec("sionna"), reason="needs the sionna extra")


def turned(bs):
    rolls, tilts, azimuths = ABOUT_XYZ[:bs].T.tolist()
    return {"rotations_deg": azimuths, "tilts_deg": tilts, "rolls_deg": rolls}


def generate_v3(folder, bs, rows, subcarriers=(7,)):
    """4 x 2 panels at 0.4 wavelengths, turned about all three axes."""
    generator = pytest.importorskip("DeepMIMOv3")
    parameters = generator.default_params()
    panel = {**parameters["bs_antenna"], "shape": np.array([4, 2]), "spacing": 0.4}
    parameters.update(
        dataset_folder=str(folder.parent),
        scenario=folder.name,
        active_BS=1 + np.arange(bs),
        user_rows=np.arange(rows[0] - 1, rows[1]),
        num_paths=3,
        bs_antenna=[{**panel, "rotation": rotation} for rotation in ABOUT_XYZ[:bs]],
    )
    parameters["ue_antenna"]["shape"] = np.array([1, 1])
    parameters["OFDM"]["selected_subcarriers"] = np.array(subcarriers)
    # With one BS the generator takes one panel, and can make no BS-to-BS channels.
    if bs == 1:
        parameters.update(bs_antenna=parameters["bs_antenna"][0], enable_BS2BS=False)
    return generator.generate_data(parameters)


def worst_tone(found, expected):
    """The largest relative error on any subcarrier, which is the third axis."""
    return max(relative_error(found[:, :, s], expected[:, :, s]) for s in range(len(TONES)))


def compare_with_v3(folder, bs, rows):
    dataset = generate_v3(folder, bs, rows, range(512))
    source = DeepMimoSite(
        **turned(bs), rows=2, spacing=0.4, path=str(folder), user_rows=rows, paths=3, subcarrier=7
    )
    site = source.build(antennas=8)
    expected = np.array([station["user"]["channel"][:, 0].swapaxes(1, 2) for station in dataset])
    assert relative_error(site.user_channels, expected[:, :, 7]) < 1e-4
    scene = site.checked_scene()
    error = worst_tone(users_in_blocks(scene, TONES, squint=False), expected)
    print(f"{folder.name}: {error:.1e}")
    assert error < 1e-4
    links = np.asarray(synthesize_links(scene, TONES, squint=False))
    for k, q in np.argwhere(1 - np.eye(bs)):
        link = LINK_GAIN * np.moveaxis(dataset[q]["basestation"]["channel"][k], -1, 0)
        errors, sizes = (np.linalg.norm(h, axis=(1, 2)) for h in (links[k, q] - link, link))
        assert (errors <= 1e-4 * sizes).all()


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_small_scenarios_match_the_v3_generator(tmp_path, version):
    # The generator returns split files' users in directory order, so stay within one file.
    compare_with_v3(WRITERS[version](tmp_path / "city", multipath_scene()), 3, [2, 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bs", "rows"),
    [("deepmimo_v3_new_york", 3, [1, 44]), ("DeepSenseScenario1_v3", 1, [380, 440])],
)
def test_real_scenarios_match_the_v3_generator(shared, name, bs, rows):
    compare_with_v3(shared / "formats" / name, bs, rows)


def test_the_python_generators_saved_output_is_read(tmp_path):
    folder = write_v3(tmp_path / "city", multipath_scene())
    scipy.io.savemat(tmp_path / "saved.mat", {"dataset": generate_v3(folder, 3, [2, 3], (0, 7))})
    settings = {**turned(3), "rows": 2, "spacing": 0.4, "subcarrier": 7}
    direct = DeepMimoSite(**settings, path=str(folder), user_rows=[2, 3], paths=3).build(antennas=8)
    from_paths = DeepMimoSite(**settings, path=str(tmp_path / "saved.mat")).build(antennas=8)
    for site in from_paths, FileSite(str(tmp_path / "saved.mat"), subcarrier=1).build():
        assert relative_error(site.user_channels, direct.user_channels) < 1e-4
        assert relative_error(site.bs_channels, direct.bs_channels) < 1e-4
        assert (site.noise_power, site.transmit_conjugate) == (direct.noise_power, True)
        np.testing.assert_allclose(site.bs_positions, direct.bs_positions)


def test_saved_output_without_links_offers_to_leave_them_out(tmp_path):
    dataset = generate_v3(write_v3(tmp_path / "city", multipath_scene()), 2, [2, 3])
    path = str(tmp_path / "saved.mat")
    scipy.io.savemat(path, {"dataset": [{**station, "basestation": {}} for station in dataset]})
    for source in FileSite, DeepMimoSite:
        with pytest.raises(InputError, match="saved.mat has .*no BS-to-BS.*missing_links=zero"):
            source(path=path).build()
        assert source(path=path, missing_links="zero").build().bs == 2


@pytest.mark.slow
@pytest.mark.parametrize("subcarrier", [0, 11])
def test_saved_o1_paths_give_the_saved_channels(shared, subcarrier):
    path = str(shared / "formats" / "o1_60_bs3_row555.mat")
    saved = FileSite(path, subcarrier=subcarrier).build()
    built = DeepMimoSite(
        path=path, subcarriers=16, subcarrier=subcarrier, drop_late_paths=True
    ).build(antennas=4)
    error = relative_error(built.user_channels, saved.user_channels)
    print(f"row 555: {error:.1e}")
    assert saved.user_channels.shape == (1, 181, 4) and error < 1e-4
    assert saved.noise_power == built.noise_power
    np.testing.assert_allclose(saved.element_positions, built.element_positions)


@pytest.fixture(scope="module")
def peers(tmp_path_factory):
    """A traced scene's DeepMIMO v4 folder, and both packages' own channels for it."""
    if not (find_spec("sionna") and find_spec("deepmimo")):
        pytest.skip("needs the sionna and deepmimo extras")
    folder = tmp_path_factory.mktemp("peers")
    environment = process.tracer_environment()
    script = Path(__file__).with_name("site_peers.py")
    subprocess.run([sys.executable, script], cwd=folder, env=environment, check=True, timeout=300)
    return folder / "deepmimo_scenarios" / "canyon", dict(np.load(folder / "channels.npz"))


@pytest.mark.slow
def test_a_converted_scene_matches_the_v4_generator(peers):
    folder, truth = peers
    source = DeepMimoSite(**turned(2), rows=2, spacing=0.4, path=str(folder), subcarrier=7)
    site = source.build(antennas=8)
    assert relative_error(site.user_channels, truth["deepmimo"][:, :, 7]) < 1e-4
    error = worst_tone(users_in_blocks(site.scene, TONES, squint=False), truth["deepmimo"])
    print(f"v4: {error:.1e}")
    assert error < 1e-4
    assert site.bs_channels[0, 1].any()
    assert relative_error(site.bs_channels[0, 1], site.bs_channels[1, 0].T) < 1e-5
    row = DeepMimoSite(path=str(folder), user_rows=[2, 2]).build()
    np.testing.assert_array_equal(row.user_positions, truth["second_row"])


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "theirs"), [("isotropic", "iso"), ("tr38901", "tr38901")])
def test_a_traced_site_matches_sionnas_own_arrays(peers, pattern, theirs):
    folder, truth = peers
    site = SionnaSite(
        rotations_deg=[48, -127],
        path="simple_street_canyon",
        positions=[[-24, -6.5, 6], [21, 7.5, 6]],
        area=[[-10, -10], [3, 3]],
        users=1,
        max_depth=2,
        cache=str(folder.parent / "rays"),
        pattern=pattern,
    ).build(antennas=8)
    users, links = synthesize(site.checked_scene(), truth["tones"], squint=False)
    user_error = relative_error(users[:, 0], truth[f"{theirs}_user"])
    link_error = relative_error(links[1, 0], LINK_GAIN * truth[f"{theirs}_link"])
    print(f"{pattern}: {user_error:.1e}, {link_error:.1e}")
    # Sionna turns delays of thousands of cycles into phases in single precision.
    assert max(user_error, link_error) < 5e-3


@pytest.mark.slow
@needs_sionna
def test_sionna_nulls_agree_and_turning_an_array_reuses_the_rays(tmp_path, monkeypatch):
    def build(**settings):
        layout = {"positions": [[0, 0, 6], [30, 25, 6]], "area": [[30, 30], [25, 25]]}
        settings = {"user_height": 6, "max_depth": 0, "users": 1, **layout, **settings}
        return SionnaSite(path=str(scene), cache=str(tmp_path / "cache"), **settings).build()

    scene = tmp_path / "ma scène" / "vide.xml"
    scene.parent.mkdir()
    scene.write_text('<scene version="2.1.0"></scene>')
    site = build(rotations_deg=[-5, 170])
    assert max(null_depths(site, 0, 1, user=0)) < 1e-5
    free_space = 299_792_458 / 28e9 / (4 * np.pi * np.hypot(30, 25))
    np.testing.assert_allclose(abs(site.user_channels[0]), free_space, rtol=1e-4)

    monkeypatch.setattr(process, "_run", lambda *_: pytest.fail("traced again"))
    assert relative_error(build(rotations_deg=[10, 170]).user_channels, site.user_channels) > 0.1
    scene.write_text('<scene version="2.1.0"><!-- edited --></scene>')
    with pytest.raises(pytest.fail.Exception, match="traced again"):
        build()


@pytest.mark.slow
@needs_sionna
def test_a_tracer_failure_is_a_message(tmp_path, monkeypatch):
    layout = {"positions": [[0, 0, 6]], "area": [[1, 2], [1, 2]], "users": 1}
    source = SionnaSite(path="floor_wall", frequency_ghz=5000, cache=str(tmp_path), **layout)
    with pytest.raises(InputError, match="could not trace .*floor_wall.xml: .*frequency"):
        source.build()
    monkeypatch.setenv(process.LLVM_VARIABLE, str(tmp_path / "absent.so"))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(InputError, match="apt-get install libllvm19"):
        source.build()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@needs_sionna
def test_an_error_inside_a_plugin_gives_sionnas_reason(tmp_path):
    (tmp_path / "scene.xml").write_text(
        '<scene version="2.1.0"><bsdf type="diffuse" id="mat-itu_brick.7"/>'
        '<shape type="cube" id="house"><ref id="mat-itu_brick.7" name="bsdf"/></shape></scene>'
    )
    layout = {"positions": [[0, 0, 6]], "area": [[1, 2], [1, 2]], "users": 1}
    with pytest.raises(InputError, match="Invalid ITU material type .brick.7") as error:
        SionnaSite(path=str(tmp_path / "scene.xml"), cache=str(tmp_path), **layout).build()
    assert "Traceback" not in str(error.value)


@needs_sionna
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"path": "munch"}, "munch does not exist, and Sionna's scenes are .*munich"),
        ({"path": __file__}, "not a Mitsuba XML scene"),
        ({"positions": None}, "site=canyon is a complete example"),
        ({"positions": [[0, 0]]}, r"\[x, y, z\]"),
        ({"positions": [[0, 0, 1], [0, 0, 1]]}, "same place"),
        ({"area": [[5, 1], [0, 1]]}, "site.area"),
        ({"users": 0}, "site.users"),
    ],
)
def test_bad_sionna_settings_are_refused_before_tracing(settings, message):
    layout = {"path": "munich", "positions": [[0, 0, 6]], "area": [[1, 2], [1, 2]]}
    with pytest.raises(InputError, match=message):
        SionnaSite(**{**layout, **settings}).build()


def test_the_newest_llvm_is_chosen(tmp_path):
    assert process.newest_llvm((str(tmp_path),)) is None
    (tmp_path / "x86_64-linux-gnu").mkdir()
    for name in ("libLLVM-9.so.1", "libLLVM.so.19.1", "libLLVM-15.so.1"):
        (tmp_path / "x86_64-linux-gnu" / name).touch()
    assert process.newest_llvm((str(tmp_path),)).name == "libLLVM.so.19.1"


@pytest.mark.slow
@needs_sionna
@pytest.mark.parametrize(("preset", "bs"), [("canyon", 2), ("canyon4", 4), ("munich", 3)])
def test_presets_trace_sites_at_the_papers_levels(tmp_path, monkeypatch, preset, bs):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    call_command("site", f"site={preset}", "site.users=5", f"out={tmp_path}/site.npz")
    site = load_site(tmp_path / "site.npz")
    assert (site.bs, site.users, site.antennas, site.noise_power) == (bs, 5, 16, 0.0138)
    assert abs(site.user_channels).max() == pytest.approx(1)
    assert np.count_nonzero(abs(site.bs_channels).sum(axis=(2, 3))) == bs * (bs - 1)


def test_the_cache_follows_meshes_behind_includes_variables_and_search_paths(tmp_path, caplog):
    def shape(name):
        return f'<shape type="ply"><string name="filename" value="{name}"/></shape>'

    (tmp_path / "meshes").mkdir()
    for name in ("a", "b", "c"):
        (tmp_path / f"meshes/{name}.ply").write_text("ply")
    (tmp_path / "more.xml").write_text(
        f'<scene>{shape("$dir/b.ply")}<include filename="more.xml"/></scene>'
    )
    (scene := tmp_path / "scene.xml").write_text(
        f'<scene><default name="dir" value="meshes"/>{shape("meshes/a.ply")}'
        f'<include filename="more.xml"/><path value="meshes"/>{shape("c.ply")}{shape("d.ply")}'
        "</scene>"
    )
    names = [file.name for file in scene_files(scene)]
    assert names == ["scene.xml", "a.ply", "more.xml", "b.ply", "c.ply"]
    assert "Cannot find d.ply" in caplog.text
