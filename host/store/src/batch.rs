//! Lets requests that ask SQLite the same thing at the same time share their statements and their commit. Each
//! statement crosses to SQLite's thread and back, and each commit waits for the disk.
//!
//! PostgreSQL gets no batches: it shares flushes by itself, and there a statement over many rows could deadlock.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::oneshot;

use crate::{Error, Result};

type Member<Question, Answer> = (Question, oneshot::Sender<Result<Answer, String>>);

/// The questions that wait for their answers.
pub(crate) struct Batch<Question, Answer>(Mutex<Vec<Member<Question, Answer>>>);

impl<Question, Answer> Batch<Question, Answer> {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self(Mutex::default()))
    }

    /// The first to join has `lead` run, in a task of its own so that no cancelled request takes the others with it.
    /// That must call [`Self::answer`], and until it does, others join the same batch.
    pub(crate) async fn join<Lead>(&self, question: Question, lead: impl FnOnce() -> Lead) -> Result<Answer>
    where
        Lead: Future<Output = ()> + Send + 'static,
    {
        let (sender, answer) = oneshot::channel();
        {
            let mut members = self.members();
            if members.is_empty() {
                tokio::spawn(lead());
            }
            members.push((question, sender));
        }
        let answer = answer.await.unwrap_or_else(|dropped| Err(dropped.to_string()));
        answer.map_err(|cause| Error::Database(sqlx::Error::Protocol(cause)))
    }

    /// `work` gives an answer for each question, in their order. If it fails, all do.
    pub(crate) async fn answer<Work>(&self, work: impl FnOnce(Vec<Question>) -> Work)
    where
        Work: Future<Output = Result<Vec<Answer>>>,
    {
        let mut members = std::mem::take(&mut *self.members());
        // A token must not be spent for a request that has given up waiting, since nobody would get its successor.
        members.retain(|(_, sender)| !sender.is_closed());
        let (questions, senders): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        match work(questions).await {
            Ok(answers) => senders.into_iter().zip(answers).for_each(|(sender, answer)| drop(sender.send(Ok(answer)))),
            Err(cause) => senders.into_iter().for_each(|sender| drop(sender.send(Err(cause.to_string())))),
        }
    }

    fn members(&self) -> MutexGuard<'_, Vec<Member<Question, Answer>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn the_question_of_a_cancelled_request_is_left_out() {
        let batch = Batch::<u8, Vec<u8>>::new();
        let lead = || {
            let batch = batch.clone();
            async move { batch.answer(|all| async move { Ok(vec![all.clone(); all.len()]) }).await }
        };
        assert!(batch.join(1, lead).now_or_never().is_none());
        let (second, third) = tokio::join!(batch.join(2, lead), batch.join(3, lead));
        assert_eq!([second.unwrap(), third.unwrap()], [[2, 3], [2, 3]]);
    }
}
