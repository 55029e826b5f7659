from dataclasses import asdict

import pytest
import yaml
from support import ROOT

from jaxbeam import DeepMimoSite, FileSite, Geometric, SionnaSite, Street

SOURCES = {
    "street": Street,
    "geometric": Geometric,
    "deepmimo": DeepMimoSite,
    "sionna": SionnaSite,
    "file": FileSite,
}


@pytest.mark.parametrize("name", SOURCES)
def test_each_yaml_shows_the_defaults_that_python_has(name):
    shown = yaml.safe_load((ROOT / f"conf/site/{name}.yaml").read_bytes())
    assert shown == {"defaults": [f"{name}_schema"], **asdict(SOURCES[name]())}
