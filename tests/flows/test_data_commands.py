import json
import re
import textwrap
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ipo_core
from ipo_core.errors import InputError
from ipo_core.experiment.text import read_yaml
from ipo_core.market.spreadsheet import csv_text
from ipo_core.market.synthetic import synthetic_tables
from ipo_flows.cli import app

MANUAL = Path(__file__).parents[2] / "docs/data.md"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ipo(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def write_market(tables):
    Path("market").mkdir(exist_ok=True)
    for name, table in tables.items():
        Path("market", f"{name}.csv").write_text(csv_text(table))


def test_show_prints_the_main_column_first_and_says_what_it_inferred():
    Path("a.csv").write_text(
        "Datum;Eröffnung;Schluss;=X\n02.01.2024;1,5;1.000,5;\n01.01.2024;2;3;1%\n", "cp1252"
    )
    shown = ipo("data show a.csv --encoding cp1252")
    assert shown.stdout == "date,Schluss,Eröffnung,'=X\n2024-01-01,3.0,2.0,1.0\n2024-01-02,1000.5,1.5,\n"
    for fact in ("cp1252", "semicolons", "decimal comma", "day/month/year", "newest first", "use Schluss"):
        assert fact in shown.stderr
    assert "2024-02-01" in ipo("data show a.csv --encoding cp1252 --date-order MDY").stdout
    with pytest.raises(InputError, match="--decimal: 'x' is not a choice"):
        ipo("data show a.csv --decimal x")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Kind;Name;Amount|asset;A;1.000,5|", "kind,name,amount|asset,A,1000.5|"),
        ("kind,name,amount,value_date|asset,A,1.5,|forward,EURUSD,2.5,2024-01-31|", None),
        ("kind,name,amount,value_date|forward,EURUSD,2.5,2024-01-31|asset,A,1.5,|", None),
        ("asset,currency,class,cost,inception|A,USD,x,0.001,2020-01-31|", None),
        ("date,asset,currency,class,price|2020-01-31,A,USD,bond,1.5|", "date,price|2020-01-31,1.5|"),
    ],
)
def test_show_tells_holdings_and_assets_from_series(text, shown):
    Path("a.csv").write_text(text.replace("|", "\n"))
    assert ipo("data show a.csv").stdout == (shown or text).replace("|", "\n")


def test_show_names_the_fault_in_a_series():
    Path("a.csv").write_text("date,A\n2024-01-31,1\n2024-02-30,2\n")
    with pytest.raises(InputError, match="line 3: '2024-02-30' is not a date"):
        ipo("data show a.csv")


def test_the_manuals_python_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1], names)
    in_euros = (102 / 100 * 1.10 / 1.08 + 99 / 100) / 2
    assert names["result"].wealth["wealth"].tolist()[:2] == pytest.approx([1, in_euros])


def test_the_manuals_import_runs_a_backtest(shared):
    for path in (shared / "data/exports").iterdir():
        Path(path.name).symlink_to(path)
    manual = MANUAL.read_text("utf-8")
    Path("sources.yaml").write_text(
        textwrap.dedent(re.search(r"( *# sources.yaml.*?)```", manual, re.DOTALL)[1])
    )
    for command in re.findall(r"^ +ipo (data import .*|init .*)", manual, re.MULTILINE):
        ipo(command)
    prices = pd.read_csv("market/prices.csv", index_col=0)
    vti = pd.read_csv("yahoo_classic_VTI_monthly.csv", index_col=0)["Adj Close"]
    assert prices.index[-1] == "2018-02-28" and prices["VTI"].iloc[-1] == vti["2018-02-01"]
    assert prices["US_MARKET"].pct_change().corr(prices["VTI"].pct_change()) > 0.99
    assert json.loads(Path("market/origin.json").read_text())["format_version"] == 1
    assert "series_ended" not in ipo("data check market").stdout
    text = Path("experiment.yaml").read_text()
    Path("experiment.yaml").write_text(re.sub(r"start: \S+", "start: 2016-02-29", text))
    wealth = ipo_core.run_backtest(ipo_core.load_experiment("experiment.yaml")).wealth
    assert wealth.groupby("strategy")["wealth"].last().between(1.1, 1.7).all()


def test_import_overwrites_only_when_told_and_never_its_sources():
    write_market(synthetic_tables(periods=12, assets=1, currencies=1))
    description = (
        "assets: {name: A, file: market/prices.csv, currency: usd, class: x}\nconstant_rates: {USD: 1}\n"
    )
    Path("d.yaml").write_text(description + "benchmark: {name: B, file: market/prices.csv}")
    ipo("data import d.yaml --out new")
    with pytest.raises(InputError, match="add --overwrite"):
        ipo("data import d.yaml --out new")
    with pytest.raises(InputError, match="one of the files to import"):
        ipo("data import d.yaml --out market --overwrite")
    Path("d.yaml").write_text(description)
    ipo("data import d.yaml --out new --overwrite")
    assert {path.name for path in Path("new").iterdir()} == {
        "prices.csv",
        "assets.csv",
        "rates.csv",
        "origin.json",
    }
    Path("d.yaml").write_text(description.replace("class", "clas"))
    with pytest.raises(InputError, match=r"d.yaml, line 1, assets.*Did you mean 'class'"):
        ipo("data import d.yaml --out other")


def test_check_and_studies_stop_at_the_same_finding():
    tables = synthetic_tables(periods=24, assets=2, currencies=1)
    tables["prices"].iloc[20:, 0] *= 100
    write_market(tables)
    with pytest.raises(InputError, match="power of ten"):
        ipo("data check market")
    assert "unit_change" in ipo("data check market --accept unit_change").stdout
    keys = {"data": {"path": "market", "base": "USD"}, "strategies": [{"name": "a", "model": "equal_weight"}]}
    with pytest.raises(InputError, match="power of ten"):
        ipo_core.run_backtest(ipo_core.load_experiment(keys))
    keys["data"]["accept"] = ["unit_change"]
    assert len(ipo_core.run_backtest(ipo_core.load_experiment(keys)).wealth) == 25


@pytest.mark.parametrize(("periods_per_year", "assets"), [(12, 1), (52, 6), (252, 12)])
def test_init_writes_an_experiment_that_runs_and_fits_the_schema(periods_per_year, assets):
    tables = synthetic_tables(periods=16, periods_per_year=periods_per_year, assets=assets)
    tables["prices"].iloc[:10, 1:4] = np.nan
    write_market(tables)
    ipo("init market --base gbp --out studies/first.yaml")
    with pytest.raises(InputError, match="add --overwrite"):
        ipo("init market --out studies/first.yaml")
    experiment = ipo_core.load_experiment("studies/first.yaml")
    assert len(ipo_core.run_backtest(experiment).wealth) == 9 * len(experiment.strategies)
    schema = json.loads(Path("studies/experiment.schema.json").read_text())
    jsonschema.validate(read_yaml(Path("studies/first.yaml"))[0], schema)


def test_the_schema_accepts_the_shared_experiments_and_refuses_a_misspelt_key(shared):
    validator = jsonschema.Draft202012Validator(json.loads(ipo("schema").stdout))
    for path in (shared / "experiments").glob("*.yaml"):
        keys = read_yaml(path)[0]
        validator.validate(keys | {"costs": {"asset": "0.1%"}})
        keys["strategies"][0]["model"]["alhpa"] = 0.9
        assert not validator.is_valid(keys)
