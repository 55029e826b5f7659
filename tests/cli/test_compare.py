"""`jaxbeam compare`."""

import csv

import pytest
from support import call_command, random_site

from jaxbeam import evaluate, load_codebook, save_site


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("sites=[]", "at least one"),
        ("sites=[street,nowhere]", "nowhere"),
        ("sites=[street,missing.npz]", "does not exist"),
        ("agents=[ddpg,nobody]", "nobody"),
        ('agents=["surrogate agent.price=-1"]', "agent.price"),
        ('agents=["ddpg bits=2"]', "put it in sites"),
        ("agent=surrogate", "agents=[...]"),
        ("change=turn", "change=none"),
    ],
)
def test_mistakes_are_refused_before_any_run(tmp_path, capsys, override, cause):
    with pytest.raises(SystemExit):
        call_command("compare", override, f"out={tmp_path}")
    assert cause in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_agents_on_random_drops_share_their_seeds(tmp_path, capsys):
    with pytest.raises(SystemExit):
        call_command(
            "compare", "sites=[geometric]", 'agents=[ddpg,"ddpg seed=5"]', f"out={tmp_path}"
        )
    assert "need the same ones" in capsys.readouterr().err


@pytest.mark.slow
def test_it_writes_the_plotted_data_and_resumes(tmp_path, capsys):
    save_site(site := random_site(), path := tmp_path / "my site.npz")
    out = tmp_path / "out"
    settings = [f'sites=["{path}"]', "agents=[local_search]", "beams=2", "bits=2", "seeds=2"]
    settings += ["wandb.mode=disabled", f"out={out}"]
    call_command("compare", *settings, "probes=100")
    for more, cause in [([], "resume=true"), (["resume=true", "seed=5"], "seed=5")]:
        with pytest.raises(SystemExit):
            call_command("compare", *settings, "probes=100", *more)
        assert cause in capsys.readouterr().err
    assert not any(out.glob("runs/*/*/plots"))
    call_command("compare", *settings, "probes=200", "resume=true", "plots=true")
    assert any(out.glob("runs/*/*/plots/learning_curves.png"))
    assert "for at most 1,000 users a BS" in capsys.readouterr().out

    with (out / "comparison.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    final = [row for row in rows if row["probes"] == "200"]
    learned = evaluate(site, load_codebook(next(out.glob("runs/*/*/codebook.npz"))))
    assert [float(r["rate"]) for r in final] == pytest.approx([s["rate"] for s in learned.per_seed])
    assert {float(row["readings"]) for row in final} == {200 * 20}
    assert {"known_channel", "beamsteering", "dft"} < {row["method"] for row in rows}
    assert (out / "comparison.png").read_bytes().startswith(b"\x89PNG")
