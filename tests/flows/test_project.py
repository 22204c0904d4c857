"""`ipo project` from the command line."""

import pandas as pd

import ipo_core
from ipo_tasks.results import read_result
from ipo_tasks.store import measures
from tests.flows.driving import start

STUDY = """
data: {synthetic: true, base: EUR}
liabilities: {cash_flows: benefits.csv}
backtest: {capital: 1000, every: year}
projection: {years: 2, paths: 1100, optimiser_paths: 5, goal: {funding_ratio: 1.3}}
strategies:
  - {name: even, model: {kind: equal_weight, hedge_ratio: 0.5}}
  - {name: least, model: mean_risk, scenarios: {kind: historical, window: 60}}
"""


def written(folder):
    (folder / "benefits.csv").write_text("date,amount\n2025-06-30,200\n2040-06-30,1500\n")
    (folder / "study.yaml").write_text(STUDY)
    return folder / "study.yaml"


def test_two_workers_give_the_librarys_numbers(tmp_path):
    file, out = written(tmp_path), tmp_path / "out"
    with start(tmp_path / "home", "project", file, "--out", out, "--workers", 2, "--quick") as command:
        alone = ipo_core.run_projection(ipo_core.load_experiment(file))
        command.finish()
    stored = read_result(out)
    for name in ("paths", "metrics", "comparisons"):
        pd.testing.assert_frame_equal(stored.table(name), alone.tables[name], rtol=1e-12)
    medians = [
        point.value for point in measures.curves(stored)["even"] if point.key == "funding_ratio_by_year/p50"
    ]
    assert medians == list(
        alone.percentiles.query(
            "strategy == 'even' and quantity == 'funding_ratio' and percentile == 50"
        ).value
    )


def test_a_flow_from_a_real_book_is_private_and_reproduces_without_its_files(tmp_path, beside_up):
    file, book, out = written(tmp_path), tmp_path / "book.csv", tmp_path / "out"
    book.write_text("kind,name,amount\nasset,SYN_EU_EQ,900\n")
    assert "MLflow" in beside_up("project", file, "--holdings", book, "--out", out)
    assert not [path for path in out.iterdir() if path.stat().st_mode & 0o077]
    assert read_result(out).table("paths").value[0] == 900
    book.unlink()
    (tmp_path / "benefits.csv").unlink()
    assert "exactly" in beside_up("reproduce", out)


def test_a_changed_benefit_far_ahead_is_not_served_from_the_cache(tmp_path, quick, inside):
    file, ratios = written(tmp_path), []
    file.write_text(STUDY.replace("1100", "5").replace(", goal: {funding_ratio: 1.3}", ""))
    for amount in (100, 9000):
        (tmp_path / "benefits.csv").write_text(f"date,amount\n2025-06-30,200\n2100-06-30,{amount}\n")
        inside(tmp_path / "home", "project", file, "--out", tmp_path / "out", "--quick")
        ratios.append(read_result(tmp_path / "out").table("paths").funding_ratio[0])
    assert ratios[1] < 0.5 * ratios[0]
