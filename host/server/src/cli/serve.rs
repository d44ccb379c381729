use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use mortise_model::TenantKind;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use super::logging;
use crate::config::{Config, ServerKeys, Source};
use crate::http::{self, App};
use crate::node::{Environment, Node};
use crate::pages::Journal;

const FILE_POLL: Duration = Duration::from_millis(250);

/// With a journal, this is the throwaway server of `mortise plugin dev`.
pub async fn serve(source: Source, journal: Option<Arc<Journal>>) -> Result<()> {
    let text = source.read()?;
    let mut config = source.parse(&text)?;
    logging::start(config.server.log, journal.as_ref());
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    let listen = config.server.listen;
    // Bound now, to fail early and to learn a port that the system picks; it listens once the server can answer.
    let socket = http::bind(listen).with_context(|| format!("cannot listen on {listen}"))?;
    let at_start = config.server.fixed_at_start();
    config.server.listen = socket.local_addr()?;

    let tls = config.server.tls.as_ref().map(http::tls::acceptor).transpose()?;
    let node = Node::start_with_journal(&config, &source, &Environment::system()?, journal).await?;
    node.core().start_jobs();
    crate::sync::start_scheduler(node.core().clone());

    let listener: TcpListener = socket.listen(http::BACKLOG).with_context(|| format!("cannot listen on {listen}"))?;
    greet(&node.app, &config).await?;
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = follow_file(&node, &source, text, &at_start) => {}
        }
        tracing::info!("stopping; requests in progress may finish");
    };
    http::serve(node.app.clone(), listener, tls, stop).await;
    node.core().close().await;
    Ok(())
}

async fn greet(app: &App, config: &Config) -> Result<()> {
    let server = &config.server;
    if server.mail.smtp_url.is_none() {
        tracing::info!(folder = %server.mail_dir().display(), "no SMTP server is configured, so mail lands in a folder");
    }
    if !server.throttle.enabled {
        tracing::warn!("`throttle.enabled` is false: nothing limits guessing");
    }
    if !server.listen.ip().is_loopback() && !app.core.issuer.starts_with("https://") {
        tracing::warn!(
            "the server is reachable from other machines, but its issuer is not https: passwords travel in the clear"
        );
    }
    tracing::info!(listen = %server.listen, plugin_dir = %server.plugin_dir().display(), "listening");
    println!("Mortise is serving {}", app.core.issuer);
    if app.journal.is_some() {
        println!("Try the plugin at {}/dev", app.core.issuer);
        return Ok(());
    }
    for declared in
        config.tenants.iter().filter(|declared| declared.record.enabled && declared.record.kind == TenantKind::Full)
    {
        if let Some(link) = app.core.existing_tenant(&declared.record.id).await?.setup_link().await? {
            println!("Create the first admin at this one-time link: {link}");
        }
    }
    Ok(())
}

/// Applies the file whenever it changes. It never returns.
async fn follow_file(node: &Node, source: &Source, applied: String, at_start: &ServerKeys) {
    if source.file.is_none() {
        return std::future::pending().await;
    }
    let mut handled = Ok(applied.clone());
    let mut seen = Ok(applied);
    loop {
        tokio::time::sleep(FILE_POLL).await;
        let before = std::mem::replace(&mut seen, source.read().map_err(|error| format!("{error:#}")));
        // An editor empties a file before it writes it, so a text counts only once it has been seen twice.
        if seen != before || seen == handled {
            continue;
        }
        handled.clone_from(&seen);
        let outcome = match &seen {
            Ok(text) if text.trim().is_empty() => Err("the file is empty".to_owned()),
            Ok(text) => reload(node, source, text, at_start).await.map_err(|error| format!("{error:#}")),
            Err(cause) => Err(cause.clone()),
        };
        match outcome {
            Ok(()) => tracing::info!("configuration reloaded"),
            Err(cause) => tracing::error!(?cause, "configuration not reloaded; the last good one stays in force"),
        }
    }
}

async fn reload(node: &Node, source: &Source, text: &str, at_start: &ServerKeys) -> Result<()> {
    let config = source.parse(text)?;
    node.reload(&config, source).await?;
    if config.server.fixed_at_start() != *at_start {
        tracing::warn!(
            "of the server's own keys, only `trusted_proxies`, `tenant_api`, `sync_api` and `throttle` change without \
             a restart"
        );
    }
    Ok(())
}
