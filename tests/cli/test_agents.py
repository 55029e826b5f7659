"""A learner in the user's own folder, from the command line."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support import TINY, call_command, run_command

from jaxbeam.reporting.run_folder import RunFolder

pytestmark = pytest.mark.slow

SOURCE = """
import jax.numpy as jnp
from flax import struct

import jaxbeam


class Constant(jaxbeam.Learner):
    level: int = 1
    step: float = 0.0
    shape: tuple[int, ...] = struct.field(pytree_node=False, default=(1,))

    def init(self, key, setup, survey):
        return jnp.zeros((1, setup.antennas), jnp.uint8), survey.clusters

    def ask(self, state):
        return jaxbeam.Probes.of(state[0][:, None], state[1])

    def tell(self, state, probes, readings):
        return jnp.full_like(state[0], self.level + self.step), state[1]

    def codebook(self, state):
        return state[0]


class Wordy(Constant):
    mode: str = "fast"


class Needy(jaxbeam.Learner):
    size: int
"""
SMALL = [*TINY, "probes=5", "plots=false"]


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A config folder with `agent=mine`. The working folder is another."""
    folder = tmp_path / "my configs"
    (folder / "agent").mkdir(parents=True)
    (folder / "agent/mine.yaml").write_text("_target_: own_learners.Constant\nlevel: 2\n")
    (folder / "own_learners.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield folder
    sys.modules.pop("own_learners", None)


def level(out):
    return np.unique(RunFolder(out).codebook().phase_index).item()


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        call_command("train", *arguments)
    message = capsys.readouterr().err
    assert stop.value.code == 2 and "Traceback" not in message
    return message


def test_it_trains_and_resumes_from_the_folder_alone(own, capsys):
    call_command("train", *SMALL, "--config-dir", own.name, "agent=mine", "agent.step=3", "out=run")
    config = RunFolder("run").config()
    assert level("run") == 5 and "agent.step=3" in config["overrides"]
    settings = {"_target_": "own_learners.Constant", "level": 2, "step": 3.0, "shape": [1]}
    assert config["agent"] == settings and isinstance(config["agent"]["step"], float)

    call_command("train", "out=run", "resume=true", "probes=9")
    assert RunFolder("run").metrics()["probes_per_beam"] == 9
    assert "with agent.shape=[2]" in refusal(capsys, "out=run", "resume=true", "agent.shape=[2]")

    moved = own.rename(own.with_name("moved"))
    assert "mine" in refusal(capsys, "out=run", "resume=true")
    call_command("train", "out=run", "resume=true", f"--config-dir={moved}")


def test_a_sweep_with_the_module_in_the_working_folder(own):
    shutil.move(own / "own_learners.py", ".")
    call_command("train", *SMALL, "agent=mine", "-cd", own, "agent.step=1,2", "-m", "out=sweep")
    assert [level(f"sweep/{job}") for job in range(2)] == [3, 4]


def test_flax_modules_from_yaml(own, capsys):
    (own / "agent/wide.yaml").write_text("""
defaults: [ddpg, _self_]
actor:
  _target_: flax.linen.Sequential
  layers:
    - {_target_: flax.linen.Dense, features: 5}
    - {_target_: flax.linen.relu}
    - {_target_: flax.linen.Dense, features: 16}
""")
    critic = ["agent.critic._target_=flax.linen.Dense", "agent.critic.features=1"]
    call_command("train", "-cd", own, "agent=wide", *critic, *SMALL, "probes=8", "out=run")
    call_command("train", "out=run", "resume=true", "probes=16")
    (saved,) = Path("run").glob("checkpoints/*/step_2/_METADATA")
    assert "actor.weights.params.layers_2.kernel" in saved.read_text()
    message = refusal(capsys, "out=run", "resume=true", "agent.critic.features=2")
    assert "it has agent.critic.features=1" in message


def test_a_sweep_in_other_processes(own):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    sweep = ["-m", "launcher=joblib", "agent=mine", "agent.step=1,2", "out=sweep"]
    run_command("train", "--config-dir", own, *SMALL, *sweep)
    assert [level(f"sweep/{job}") for job in range(2)] == [3, 4]


def test_compare_labels_it_by_its_name(own, monkeypatch):
    from jaxbeam.reporting import comparison

    figures = []
    monkeypatch.setattr(comparison, "save_figure", lambda figure, _: figures.append(figure))
    entries = ["sites=[street]", "agents=[mine,'mine agent.step=1']", "known_channel=false"]
    call_command("compare", "--config-dir", own, *SMALL, "seeds=1", *entries, "out=both")
    with open("both/comparison.csv") as stream:
        assert {"mine", "mine agent.step=1"} <= {row["method"] for row in csv.DictReader(stream)}
    labels = {text.get_text() for text in figures[0].legends[0].texts}
    assert {"mine", "mine, agent.step=1"} <= labels


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ("level: 2", "needs the line `_target_: module.Class`"),
        ("_target_: Constant", "write it as module.Class"),
        ("_target_: absent.Constant", "no module absent is installed or in"),
        ("_target_: own_learners.Absent", "own_learners.py has no Absent"),
        ("_target_: broken.Constant", 'broken.py", line 2'),
        ("_target_: pathlib.Path", "not a subclass of jaxbeam.Learner"),
        ("_target_: own_learners.Constant\nlevle: 1", "'agent.levle'; Constant has level, step"),
        ("_target_: own_learners.Constant\nlevel: high", "agent.level: Value 'high'"),
        ("_target_: own_learners.Constant\nshape: 3", "agent.shape"),
        ("_target_: own_learners.Constant\nshape: {_target_: math.sin, x: 1}", "a Flax module"),
        ("_target_: own_learners.Wordy", "agent.mode is not a number"),
        ("_target_: own_learners.Needy", "agent.size has no default"),
        ("_target_: [own", "mine.yaml"),
    ],
)
def test_mistakes_are_named(own, capsys, contents, cause):
    (own / "agent/mine.yaml").write_text(contents)
    (own / "broken.py").write_text("import math\nimport not_installed\n")
    assert cause in refusal(capsys, "--config-dir", own, "agent=mine", *SMALL, "out=run")


def test_a_wrong_folder_and_a_hidden_file_are_named(own, capsys):
    assert "absent is not a folder" in refusal(capsys, "--config-dir", "absent", "agent=mine")
    (own / "agent/ddpg.yaml").touch()
    assert "ddpg.yaml is ignored" in refusal(capsys, "--config-dir", own, "bits=0")
