"""`--help` and mistyped names are answered from the YAML files, without JAX."""

import subprocess
import sys

import pytest

from jaxbeam import InputError
from jaxbeam.cli.main import COMMANDS
from jaxbeam.cli.outline import config_folder, refuse_unknown_names

PROGRAM = """
import sys
from jaxbeam.cli.main import main
for arguments in sys.argv[1:]:
    try:
        main(arguments.split())
    except SystemExit as stop:
        print("status", stop.code)
print("imported", sorted({"jax", "numpy"} & set(sys.modules)))
"""


def test_help_and_mistakes_need_no_heavy_import():
    lines = [f"{command} --help" for command in COMMANDS]
    lines += ["train site=canyon bits=2 -h", "train site.turn_dge=3", "train -m agent=dppg"]
    ended = subprocess.run([sys.executable, "-c", PROGRAM, *lines], capture_output=True, text=True)
    assert ended.stdout.count("usage: jaxbeam") == len(COMMANDS) + 1, ended.stderr
    assert ended.stdout.endswith("status 2\nstatus 2\nimported []\n")
    for shown in ("critic_learning_rate: 0.001", "checkpoint_seconds", "frequency_ghz: 28"):
        assert shown in ended.stdout
    assert "did you mean 'site.turn_deg'" in ended.stderr and "ddpg, " in ended.stderr


@pytest.mark.parametrize(
    "overrides",
    [
        ["agent.actor.width=3", "site.positions.0=[1,2,3]", "hydra.launcher.n_jobs=2"],
        ["-m", "site=street,geometric", "sweep=null", "+agent.own=1", "~launcher"],
        ["--config-dir=mine", "agent=mutation", "agent.rate=1"],
        ["out=run", "resume=true", "agent.rate=1"],
        ["agent._target_=mine.Learner", "agent.rate=1"],
    ],
)
def test_what_only_hydra_can_judge_is_left_to_it(overrides):
    refuse_unknown_names(config_folder(), "train", overrides)
    with pytest.raises(InputError, match="wandb.mdoe"):
        refuse_unknown_names(config_folder(), "train", ["wandb.mdoe=offline"])


def test_training_starts_without_what_only_some_runs_need():
    program = "import sys, jaxbeam.cli.train; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    imported = set(done.stdout.split())
    assert "jax" in imported
    assert not imported & {"h5py", "scipy.io", "matplotlib", "orbax.checkpoint", "wandb", "torch"}
