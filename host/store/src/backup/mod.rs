//! Backups: every row of every table, in a file that either database can be restored from.

mod file;

use std::io::{BufRead, Write};

pub use file::{BackupHeader, BackupReader};
use file::{BackupWriter, FORMAT, Heading, Line};
use mortise_model::{Change, TenantId};

use crate::schema::{Table, tables_at};
use crate::sql::dynamic::{Inserter, quoted};
use crate::sql::{Arg, Connection};
use crate::{ChangeObserver, Error, Result, Store, migrations, numbering, sealed};

#[derive(Debug, thiserror::Error)]
pub enum BackupError {
    #[error("it is not a Mortise backup; if it is compressed or encrypted, undo that first")]
    NotABackup,
    #[error("the backup has format {0}, which this release does not know; run a newer Mortise")]
    OtherFormat(u64),
    #[error("the backup has schema version {found}, but this release knows only up to {known}; run a newer Mortise")]
    NewerSchema { found: i64, known: i64 },
    #[error("the backup is cut short: it has no end mark")]
    Cut,
    #[error("the backup is damaged: its checksum does not match")]
    WrongChecksum,
    #[error("the backup is damaged at line {0}")]
    Damaged(u64),
    #[error("the database is not empty; restore into a new one, before any server or other command has used it")]
    NotEmpty,
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error(transparent)]
    Store(#[from] Error),
}

/// For a process that caches nothing.
pub struct NoCaches;

impl ChangeObserver for NoCaches {
    fn changed(&self, _: &TenantId, _: &[Change]) {}
}

fn heading(table: &Table) -> Line {
    let columns = table.columns().into_iter().map(str::to_owned).collect();
    Line::Heading(Heading { table: table.name.clone(), columns })
}

impl Store {
    /// Writes the database as it is at one moment. Returns the header and the number of rows.
    pub async fn back_up(&self, output: impl Write) -> Result<(BackupHeader, u64), BackupError> {
        let mut snapshot = self.snapshot().await?;
        let schema = migrations::version(&mut snapshot).await?;
        let tables = tables_at(schema).await?;
        let needs_master_keys = sealed::count_by_key(&mut snapshot, &tables).await?.into_keys().collect();
        let header = BackupHeader { mortise_backup: FORMAT, schema, created_at: self.clock.now(), needs_master_keys };

        let mut writer = BackupWriter::new(output, &header)?;
        let mut rows = 0;
        for table in &tables {
            writer.write(&heading(table))?;
            let sql = format!("SELECT {} FROM {}", quoted(table.columns()), table.quoted_name());
            let copied = snapshot.stream_dynamic(&sql, |row| {
                rows += 1;
                let values = table.fields.iter().map(|field| field.read(row)).collect::<Result<Vec<_>>>()?;
                writer.write(&Line::Row(values))
            });
            copied.await?;
        }
        writer.finish()?;
        Ok((header, rows))
    }

    /// Fills an empty database from a backup and migrates it, all in one transaction. Returns the number of rows.
    pub async fn restore(&self, mut backup: BackupReader<impl BufRead>) -> Result<u64, BackupError> {
        let mut tx = self.begin().await?;
        tx.follow_the_pace_of_a_file().await?;
        drop_empty_schema(&mut tx).await?;
        migrations::upgrade(&mut tx, backup.header.schema).await?;

        let rows = match load(&mut tx, &mut backup).await {
            // A damaged file can violate a constraint long before its checksum is read. Read on to the end, so that
            // the error names the damage if there is any.
            Err(BackupError::Store(error)) => {
                while backup.next_line()?.is_some() {}
                return Err(error.into());
            }
            outcome => outcome?,
        };

        migrations::upgrade(&mut tx, migrations::LATEST).await?;
        numbering::number_restored(&mut tx).await?;
        tx.commit().await?;
        Ok(rows)
    }
}

/// Drops the tables that a failed start may have left, so that those of the backup's version can be created.
/// A database that has a tenant is refused.
async fn drop_empty_schema(tx: &mut Connection) -> Result<(), BackupError> {
    // Upgrading to version 0 only takes the migration lock and reads the version.
    let found = migrations::upgrade(tx, 0).await?;
    if found > 0 && !tx.fetch("SELECT tenant FROM tenants LIMIT 1", &[]).await?.is_empty() {
        return Err(BackupError::NotEmpty);
    }
    for table in tables_at(found).await?.iter().rev() {
        tx.execute_dynamic(&format!("DROP TABLE {}", table.quoted_name()), &[]).await?;
    }
    tx.execute("DELETE FROM migrations", &[]).await?;
    Ok(())
}

/// The file must have exactly the tables of its version, in their order. No name in it reaches a statement.
async fn load(tx: &mut Connection, backup: &mut BackupReader<impl BufRead>) -> Result<u64, BackupError> {
    let tables = tables_at(backup.header.schema).await?;
    // Delete the rows that migrations insert, because the backup has its own copies of them.
    for table in tables.iter().rev() {
        tx.execute_dynamic(&format!("DELETE FROM {}", table.quoted_name()), &[]).await?;
    }

    let mut line = backup.next_line()?;
    let mut rows = 0;
    for table in &tables {
        if line != Some(heading(table)) {
            return Err(backup.damaged());
        }
        let mut inserter = Inserter::new(tx, &table.name, &table.columns());
        line = loop {
            let values = match backup.next_line()? {
                Some(Line::Row(values)) if values.len() == table.fields.len() => values,
                other => break other,
            };
            let row: Option<Vec<Arg<'static>>> =
                table.fields.iter().zip(values).map(|(field, value)| field.arg(value)).collect();
            inserter.push(&row.ok_or_else(|| backup.damaged())?).await?;
            rows += 1;
        };
        inserter.finish().await?;
    }

    if line.is_some() {
        return Err(backup.damaged());
    }
    Ok(rows)
}

#[cfg(test)]
mod tests;
