//! The calls of a connector. Each fills in the context's `config`.

use std::sync::Arc;

use crate::contract::ims::{Context, Delivery, Hint, Page, ProjectInfo, Query, Receipt, Write};
use crate::places::CallKind;
use crate::plugin::{Optional, Probe};
use crate::{CallError, Interface, LoadError, Runner, Services};

pub(crate) struct ConnectorExports {
    describe_project: Optional<(Context,), ProjectInfo>,
    check_filter: Optional<(Context, String), ()>,
    read: Optional<(Context, Query), Page>,
    apply: Optional<(Context, Write), Receipt>,
    find_write: Optional<(Context, Write), Option<Receipt>>,
    read_webhook: Optional<(String, Delivery), Hint>,
}

impl ConnectorExports {
    pub(crate) fn find(probe: &mut Probe<'_>) -> Result<Self, LoadError> {
        Ok(Self {
            describe_project: probe.find(Interface::Connector, "describe-project")?,
            check_filter: probe.find(Interface::Connector, "check-filter")?,
            read: probe.find(Interface::Connector, "read")?,
            apply: probe.find(Interface::Connector, "apply")?,
            find_write: probe.find(Interface::Connector, "find-write")?,
            read_webhook: probe.find(Interface::Connector, "read-webhook")?,
        })
    }
}

impl Runner {
    /// Fills in the context's `config`. Also returns the secrets to mask: the token of its `Authorization` header.
    fn prepare_context(&self, mut context: Context) -> (Context, Vec<String>) {
        context.config.clone_from(&self.config);

        let mut secrets = Vec::new();
        if let Some(header) = &context.authorization
            && let Some(token) = header.rsplit(' ').next()
        {
            secrets.push(token.to_owned());
        }
        (context, secrets)
    }

    pub async fn describe_project(
        self: &Arc<Self>,
        context: Context,
        services: Arc<dyn Services>,
    ) -> Result<ProjectInfo, CallError> {
        let (context, secrets) = self.prepare_context(context);
        let export = &self.linked.exports.connector.describe_project;
        self.call(CallKind::Sync, export, (context,), services, secrets).await
    }

    pub async fn check_filter(
        self: &Arc<Self>,
        context: Context,
        filter: &str,
        services: Arc<dyn Services>,
    ) -> Result<(), CallError> {
        let (context, secrets) = self.prepare_context(context);
        let export = &self.linked.exports.connector.check_filter;
        self.call(CallKind::Sync, export, (context, filter.to_owned()), services, secrets).await
    }

    pub async fn read_issues(
        self: &Arc<Self>,
        context: Context,
        query: Query,
        services: Arc<dyn Services>,
    ) -> Result<Page, CallError> {
        let (context, secrets) = self.prepare_context(context);
        let export = &self.linked.exports.connector.read;
        self.call(CallKind::Sync, export, (context, query), services, secrets).await
    }

    pub async fn apply_write(
        self: &Arc<Self>,
        context: Context,
        write: Write,
        services: Arc<dyn Services>,
    ) -> Result<Receipt, CallError> {
        let (context, secrets) = self.prepare_context(context);
        let export = &self.linked.exports.connector.apply;
        self.call(CallKind::Sync, export, (context, write), services, secrets).await
    }

    pub async fn find_write(
        self: &Arc<Self>,
        context: Context,
        write: Write,
        services: Arc<dyn Services>,
    ) -> Result<Option<Receipt>, CallError> {
        let (context, secrets) = self.prepare_context(context);
        let export = &self.linked.exports.connector.find_write;
        self.call(CallKind::Sync, export, (context, write), services, secrets).await
    }

    pub async fn read_webhook(
        self: &Arc<Self>,
        delivery: Delivery,
        services: Arc<dyn Services>,
    ) -> Result<Hint, CallError> {
        let mut secrets = Vec::new();
        if let Some(path_secret) = &delivery.path_secret {
            secrets.push(path_secret.clone());
        }

        let export = &self.linked.exports.connector.read_webhook;
        self.call(CallKind::SyncLookup, export, (self.config.clone(), delivery), services, secrets).await
    }
}
