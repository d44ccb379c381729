-- Whether the identity's provider is asked again at each sign-in. It decides while the plugin cannot run.
-- For existing rows that is not known, so they count as such until their next sign-in says otherwise.
ALTER TABLE identities ADD COLUMN revalidated BOOLEAN NOT NULL DEFAULT TRUE;
