//! Listing a strategy's directory: one long call, in which the plugin hands people to a sink.

use std::sync::Arc;

use async_trait::async_trait;

use crate::call::CallState;
use crate::contract::generated::mortise::directory::{sink, types};
use crate::contract::{ListingEnd, ListingRequest, Person};
use crate::places::CallKind;
use crate::{CallError, Fault, Limits, Runner, ServiceError, Services};

/// Takes the people of a listing.
#[async_trait]
pub trait DirectorySink: Send + Sync {
    /// The plugin waits until this returns, so the host holds one batch at a time. An error ends the listing.
    ///
    /// The people are as the plugin gave them: nothing has checked their subjects and profiles.
    async fn accept(&self, people: Vec<Person>) -> Result<(), ServiceError>;
}

impl Runner {
    /// Has a strategy list its directory. Someone's absence means something only after `Ok` with `complete` set.
    pub async fn list_directory(
        &self,
        sink: Arc<dyn DirectorySink>,
        services: Arc<dyn Services>,
    ) -> Result<ListingEnd, CallError> {
        let mut runner = self.clone();
        runner.sink = Some(sink);

        let request = ListingRequest { config: self.config.clone(), extensions: Vec::new() };
        let export = &self.linked.exports.list_directory;
        Arc::new(runner).call(CallKind::Listing, export, (request,), services, Vec::new()).await
    }

    /// Asks a strategy for one person. Anyone can cause this, so it has the limits of a step.
    pub async fn find_person(
        self: &Arc<Self>,
        login: &str,
        services: Arc<dyn Services>,
    ) -> Result<Option<Person>, CallError> {
        let export = &self.linked.exports.find_person;
        self.call(CallKind::Step, export, (self.config.clone(), login.to_owned()), services, Vec::new()).await
    }
}

impl types::Host for CallState {}

impl sink::Host for CallState {
    async fn deliver(&mut self, people: Vec<Person>) -> wasmtime::Result<()> {
        let Some(sink) = self.context.as_ref().and_then(|context| context.sink()) else {
            return Err(Fault::NotListing.into());
        };
        if people.len() > Limits::PEOPLE_PER_BATCH {
            return Err(Fault::BatchTooLarge.into());
        }
        sink.accept(people).await.map_err(Fault::from)?;
        Ok(())
    }
}
