-- The session whose cookie has taken this one's place in a browser. Ending that one ends this one too.
ALTER TABLE sessions ADD COLUMN replaced_by TEXT;
CREATE INDEX sessions_by_replacement ON sessions (tenant, replaced_by) WHERE replaced_by IS NOT NULL;
