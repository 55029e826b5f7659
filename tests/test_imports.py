"""The package's layers. See docs/architecture.md."""

import pytest
from import_graph import ANYTHING, FACADES, chains, import_graph, read_sources
from support import ROOT

SOURCES = read_sources(ROOT / "jaxbeam")
# All that a learner may reach. A new module is out of bounds until it is listed here.
FOR_LEARNERS = ["errors", "trees", "readings", "clustering", "learners", "search", "radio"]
FILE_READERS = {"h5py", "scipy", "yaml", "pickle", "deepmimo", "sionna", "orbax"}


def layered(sources):
    """The graph, without the imports by name that are counted where the name is given."""
    graph = import_graph(sources)
    graph |= {facade: set() for facade in FACADES}
    graph["jaxbeam.errors"].discard(ANYTHING)  # import_extra
    return graph


GRAPH = layered(SOURCES)


def within(module, *layers):
    return any(f"{module}.".startswith(f"jaxbeam.{layer}.") for layer in layers)


def breaches(graph, applies, forbidden):
    reached = (chains(graph, module) for module in graph if applies(module))
    found = (chain for each in reached for module, chain in each.items() if forbidden(module))
    return [" -> ".join(chain) for chain in sorted(found, key=len)]


def beyond_learners(module):
    if module.startswith("jaxbeam."):
        return not within(module, *FOR_LEARNERS) or within(module, "radio.scene")
    return module == ANYTHING or module in FILE_READERS


def test_learners_reach_nothing_that_holds_channels_or_scores():
    assert not breaches(GRAPH, lambda module: within(module, "learners"), beyond_learners)


def test_only_the_command_line_knows_hydra():
    def library(module):
        return not within(module, "cli", "__main__")

    assert not breaches(GRAPH, library, {"hydra", "hydra_plugins", "omegaconf"}.__contains__)


def test_evaluation_does_not_import_training():
    assert not breaches(GRAPH, lambda m: within(m, "evaluation"), lambda m: within(m, "training"))


def test_there_is_no_cycle():
    graph = import_graph(SOURCES) | {"jaxbeam": set()}  # whose names load on first use
    cycles = (chains(graph, module).get(module) for module in graph)
    assert not [" -> ".join(cycle) for cycle in cycles if cycle]


def test_only_a_users_own_learner_is_imported_by_a_name_that_the_guard_cannot_read():
    assert [module for module in GRAPH if ANYTHING in GRAPH[module]] == ["jaxbeam.cli.agents"]


@pytest.mark.parametrize(
    "line",
    [
        "import jaxbeam.sites.site",
        "import numpy, jaxbeam.sites.site as harmless",
        "from jaxbeam.sites.site import Site as Harmless",
        "from jaxbeam.sites import site",
        "from jaxbeam.sites.site import *",
        "from ..sites.site import Site",
        "from ..sites import site",
        "from .. import Site",
        "from jaxbeam import Site",
        "from jaxbeam import *",
        "import jaxbeam; jaxbeam.Site.serving_bs",
        "import jaxbeam.errors; jaxbeam.sites.site",
        "import jaxbeam as j; j.Site",
        "import jaxbeam; getattr(jaxbeam, 'Si' + 'te')",
        "class A:\n def f(self):\n  if self:\n   import jaxbeam.sites.site",
        "import importlib; importlib.import_module('jaxbeam.sites.site')",
        "from importlib import import_module as load; load(name='jaxbeam.sites.site')",
        "import_module('.site', 'jaxbeam.sites')",
        "import_module('..sites.site', __package__)",
        "import_module(f'jaxbeam.sites.{name}')",
        "__import__('jaxbeam.sites.site')",
        "import_extra('jaxbeam.sites.site', 'extra')",
        "from . import helper",
        "import jaxbeam.kit.tool",
    ],
)
def test_the_guard_sees_every_form(line):
    empty = ("__init__", "errors", "sites.__init__", "sites.site", "learners.__init__", "kit.tool")
    sources = {f"jaxbeam.{name}": "" for name in empty}
    sources |= dict.fromkeys(
        ("jaxbeam.learners.helper", "jaxbeam.kit.__init__"), "import jaxbeam.sites.site"
    )
    graph = layered(
        sources | {"jaxbeam.learners.spy": line, "jaxbeam.learners.fair": "import jaxbeam.errors"}
    )
    assert "jaxbeam.sites.site" in chains(graph, "jaxbeam.learners.spy")
    assert "jaxbeam.sites.site" not in chains(graph, "jaxbeam.learners.fair")


@pytest.mark.parametrize(
    "line", ["from jaxbeam.radio import Scene", "from jaxbeam import radio as r; r.Scene"]
)
def test_the_guard_follows_a_name_to_its_home(line):
    graph = layered(SOURCES | {"jaxbeam.learners.spy": line})
    assert breaches(graph, "jaxbeam.learners.spy".__eq__, beyond_learners)
