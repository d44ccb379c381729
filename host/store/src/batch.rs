//! Lets small SQLite transactions that wait at the same time share one commit, and so one flush to disk.
//!
//! Each is a savepoint in a transaction that the first one opens. None is reported as committed before that is.

use std::sync::Arc;

use sqlx::{Sqlite, SqlitePool, Transaction};
use tokio::sync::{Mutex, OwnedMappedMutexGuard, OwnedMutexGuard, watch};

use crate::Result;

#[derive(Clone, Default)]
pub(crate) struct Batches(Arc<Mutex<Option<Batch>>>);

pub(crate) struct Batch {
    pub(crate) transaction: Transaction<'static, Sqlite>,
    /// Whether the last member has not asked for its commit. If its turn is over, it has been dropped.
    is_last_unfinished: bool,
    outcome: watch::Sender<Option<Result<(), String>>>,
}

pub(crate) struct Turn(pub(crate) OwnedMappedMutexGuard<Option<Batch>, Batch>);

impl Batch {
    /// This also fails if an error has made SQLite roll all members back.
    async fn undo_unfinished(&mut self) -> Result<()> {
        if self.is_last_unfinished {
            sqlx::query("ROLLBACK TO member").execute(&mut *self.transaction).await?;
            self.is_last_unfinished = false;
        }
        Ok(())
    }
}

impl Batches {
    pub(crate) async fn join(&self, writer: &SqlitePool) -> Result<Turn> {
        let mut open = self.0.clone().lock_owned().await;
        if open.is_none() {
            let transaction = writer.begin_with("BEGIN IMMEDIATE").await?;
            *open = Some(Batch { transaction, is_last_unfinished: false, outcome: watch::Sender::new(None) });
            tokio::spawn(self.clone().commit_in_turn());
        }
        let mut batch = OwnedMutexGuard::try_map(open, Option::as_mut).map_err(|_| lost())?;
        batch.undo_unfinished().await?;
        sqlx::query("SAVEPOINT member").execute(&mut *batch.transaction).await?;
        batch.is_last_unfinished = true;
        Ok(Turn(batch))
    }

    /// The lock is fair, so the batch holds exactly those who were waiting when it was opened.
    async fn commit_in_turn(self) {
        let mut open = self.0.lock().await;
        let Some(mut batch) = open.take() else { return };
        let outcome = batch.outcome.clone();
        let commit = async {
            batch.undo_unfinished().await?;
            Ok::<_, crate::Error>(batch.transaction.commit().await?)
        };
        outcome.send_replace(Some(commit.await.map_err(|cause| cause.to_string())));
    }
}

impl Turn {
    pub(crate) async fn commit(mut self) -> Result<()> {
        self.0.is_last_unfinished = false;
        let mut outcome = self.0.outcome.subscribe();
        drop(self);
        let outcome = outcome.wait_for(Option::is_some).await.ok().and_then(|outcome| outcome.clone());
        outcome.ok_or_else(lost)?.map_err(|cause| sqlx::Error::Protocol(cause).into())
    }
}

fn lost() -> crate::Error {
    sqlx::Error::Protocol("the shared transaction was not committed".to_owned()).into()
}
