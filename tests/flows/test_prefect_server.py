import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from ipo_flows.servers.prefect_server import SCHEMA, revisions
from tests.flows.driving import environment


def loaded(dump):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(dump.read_text())
        (revision,) = database.execute("SELECT version_num FROM alembic_version").fetchone()
        parts = {}
        for kind, name in database.execute("SELECT type, name FROM sqlite_master").fetchall():
            columns = database.execute(f"SELECT * FROM pragma_{kind}_info(?)", [name]).fetchall()
            keys = database.execute("SELECT * FROM pragma_foreign_key_list(?)", [name]).fetchall()
            if not name.startswith("sqlite_"):
                parts[name] = columns, sorted(key[2:] for key in keys)
        return revision, parts


@pytest.mark.servers
def test_the_shipped_database_is_what_prefects_migrations_make(tmp_path):
    revision, shipped = loaded(SCHEMA)
    if {revision} != revisions()[1]:
        pytest.skip("the installed Prefect has other migrations: run deployments/dump_prefect_schema.py")
    script = Path(__file__).parents[2] / "deployments/dump_prefect_schema.py"
    subprocess.run([sys.executable, script, tmp_path / "made.sql"], env=environment(tmp_path), check=True)
    assert loaded(tmp_path / "made.sql") == (revision, shipped)
