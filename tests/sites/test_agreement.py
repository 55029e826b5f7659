import numpy as np
import pytest

from jaxbeam.sites import agreement
from jaxbeam.sites.geometric import Geometric
from jaxbeam.sites.street import Street

SOURCES = [Street(user_spacing=6.0), Geometric()]


@pytest.fixture(autouse=True)
def memory(monkeypatch):
    monkeypatch.setattr(agreement, "_agreeing", set())


@pytest.mark.parametrize("source", SOURCES)
def test_a_site_that_was_just_made_is_not_synthesized_again(source, monkeypatch):
    site = source.build()
    monkeypatch.setattr(agreement, "users_at_carrier", lambda *_: pytest.fail("synthesized"))
    assert site.checked_scene()


@pytest.mark.parametrize(
    "edited", [lambda site: site.user_channels, lambda site: site.scene.users.gains]
)
def test_an_edit_in_place_is_noticed_after_the_scene_has_agreed(edited):
    site = SOURCES[0].build()
    assert site.checked_scene()
    edited(site)[1, 3, 0] *= np.complex64(2)
    assert site.checked_scene() is None and site.checked_scene() is None
