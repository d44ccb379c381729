-- A deleted tenant counts as absent at once. Its row stays until all that it holds has been erased, batch by batch.
ALTER TABLE tenants ADD COLUMN deleted BOOLEAN NOT NULL DEFAULT FALSE;
CREATE INDEX tenants_deleted ON tenants (tenant) WHERE deleted;
