//! Group commit: concurrent requests of one kind share their statements and their commit on SQLite. That pays
//! because each statement crosses to SQLite's thread and back, and each commit waits for the disk.
//!
//! PostgreSQL gets no batches: it shares flushes by itself, and there a statement over many rows could deadlock.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use crate::{Error, Result};

type Waiter<Request, Response> = (Request, oneshot::Sender<Result<Response, String>>);

/// The requests that are waiting for their responses.
pub(crate) struct Batch<Request, Response>(Mutex<Vec<Waiter<Request, Response>>>);

impl<Request, Response> Batch<Request, Response> {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::default()))
    }

    /// Adds a request and waits for its response.
    ///
    /// The first to join spawns `lead` as a task, so that cancelling one request cannot cancel the others. That task
    /// must call [`Self::process`]. Until it does, further requests join the same batch.
    pub(crate) async fn join<Lead>(&self, request: Request, lead: impl FnOnce() -> Lead) -> Result<Response>
    where
        Lead: Future<Output = ()> + Send + 'static,
    {
        let (sender, receiver) = oneshot::channel();
        {
            let mut waiters = self.waiters();
            if waiters.is_empty() {
                tokio::spawn(lead());
            }
            waiters.push((request, sender));
        }

        let response = receiver.await.unwrap_or_else(|dropped| Err(dropped.to_string()));
        response.map_err(|cause| Error::Database(sqlx::Error::Protocol(cause)))
    }

    /// Takes the waiting requests. `work` returns a response for each, in their order. If it fails, they all fail.
    pub(crate) async fn process<Work>(&self, work: impl FnOnce(Vec<Request>) -> Work)
    where
        Work: Future<Output = Result<Vec<Response>>>,
    {
        let mut waiters = std::mem::take(&mut *self.waiters());
        // A token must not be spent for a request that has given up waiting, since nobody would get its successor.
        waiters.retain(|(_, sender)| !sender.is_closed());

        // Sending fails only if the request has been cancelled since.
        let (requests, senders): (Vec<_>, Vec<_>) = waiters.into_iter().unzip();
        match work(requests).await {
            Ok(responses) => {
                for (sender, response) in senders.into_iter().zip(responses) {
                    let _ = sender.send(Ok(response));
                }
            }
            Err(cause) => {
                for sender in senders {
                    let _ = sender.send(Err(cause.to_string()));
                }
            }
        }
    }

    fn waiters(&self) -> MutexGuard<'_, Vec<Waiter<Request, Response>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_cancelled_request_is_left_out() {
        let batch = Batch::<u8, Vec<u8>>::new();
        let lead = || {
            let batch = batch.clone();
            async move { batch.process(|all| async move { Ok(vec![all.clone(); all.len()]) }).await }
        };
        assert!(batch.join(1, lead).now_or_never().is_none());
        let (second, third) = tokio::join!(batch.join(2, lead), batch.join(3, lead));
        assert_eq!([second.unwrap(), third.unwrap()], [[2, 3], [2, 3]]);
    }
}
