"""copy_sessions.py DATABASE: gives each user without a session a copy of another's.

A million real sign-ins would take a quarter of an hour. A copy has its own grant, refresh token and audit entry, and
ids that sort among the real ones, so that the indexes grow as they would have.
"""

import sqlite3
import sys

database = sqlite3.connect(sys.argv[1])


def copy(table: str, source: str, changes: dict[str, str]) -> None:
    columns = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
    values = ", ".join(changes.get(column, f"t.{column}") for column in columns)
    database.execute(f"INSERT INTO {table} SELECT {values} FROM copies c CROSS JOIN {table} t ON {source}")


database.executescript("""
    PRAGMA cache_size = -1000000;
    CREATE TEMP TABLE originals (number INTEGER PRIMARY KEY, tenant, session_id, grant_id, digest);
    INSERT INTO originals (tenant, session_id, grant_id, digest)
        SELECT g.tenant, g.session_id, g.id, t.digest
        FROM grants g JOIN refresh_tokens t ON t.tenant = g.tenant AND t.grant_id = g.id;
    CREATE TEMP TABLE copies AS
        SELECT o.*, i.rowid AS place, i.id AS identity_id, i.user_id,
               substr(o.session_id, 1, 24) || printf('%012x', i.rowid) AS new_session,
               substr(o.grant_id, 1, 24) || printf('%012x', i.rowid) AS new_grant
        FROM identities i JOIN originals o ON o.number = 1 + i.rowid % (SELECT max(number) FROM originals)
        WHERE NOT EXISTS (SELECT 1 FROM sessions s WHERE s.tenant = i.tenant AND s.identity_id = i.id);
""")
(last_event,) = database.execute("SELECT max(id) FROM events").fetchone()
copy(
    "sessions",
    "t.tenant = c.tenant AND t.id = c.session_id",
    {"id": "c.new_session", "user_id": "c.user_id", "identity_id": "c.identity_id"},
)
copy("grants", "t.tenant = c.tenant AND t.id = c.grant_id", {"id": "c.new_grant", "session_id": "c.new_session"})
copy(
    "refresh_tokens",
    "t.tenant = c.tenant AND t.digest = c.digest",
    {"digest": "substr(c.digest, 1, 3) || hex(randomblob(20))", "grant_id": "c.new_grant"},
)
copy(
    "events",
    f"t.tenant = c.tenant AND t.id = {last_event}",
    {"id": f"{last_event} + c.place", "user_id": "c.user_id"},
)
database.execute("UPDATE tenants SET last_event = (SELECT max(id) FROM events)")
database.commit()
print(database.execute("SELECT count(DISTINCT user_id) FROM sessions").fetchone()[0])
database.close()
