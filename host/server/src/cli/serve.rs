//! `mortise serve`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use mortise_admin::first_admin;
use mortise_identity::{Core, jobs, nodes};
use mortise_model::TenantKind;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::Instant;

use super::logging;
use crate::config::{Config, ServerKeys, Source};
use crate::http::{self, App};
use crate::node::{Environment, Node};
use crate::pages::Journal;

const FILE_POLL_INTERVAL: Duration = Duration::from_millis(250);
const SEED_RETRY_INTERVAL: Duration = Duration::from_secs(5);

pub async fn serve(source: Source) -> Result<()> {
    run(source, None).await
}

/// The throwaway server of `mortise plugin dev`, which shows the journal at `/dev`.
pub async fn serve_with_journal(source: Source, journal: Arc<Journal>) -> Result<()> {
    run(source, Some(journal)).await
}

async fn run(source: Source, journal: Option<Arc<Journal>>) -> Result<()> {
    let text = source.read()?;
    let mut config = source.parse(&text)?;
    logging::start(config.server.log, journal.as_ref());
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let max_connections = http::open_files::make_room_for(config.server.max_connections);

    // Bind first, to fail early and to learn a port that the system picks. Listen only once the node can answer.
    let address = config.server.listen;
    let socket = http::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    let fixed_keys = config.server.fixed_at_start();
    config.server.listen = socket.local_addr()?;

    let tls = config.server.tls.as_ref().map(http::tls::acceptor).transpose()?;
    let node = Node::start_with_journal(&config, &source, &Environment::system()?, journal).await?;
    jobs::start(node.core());
    mortise_issues::start_scheduler(node.core().clone());

    let listener = socket.listen(http::BACKLOG).with_context(|| format!("cannot listen on {address}"))?;
    log_startup(&config.server, &node.core().issuer);
    print_addresses(&node.app, &config).await?;

    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = watch_config_file(&node, &source, text, config, &fixed_keys) => {}
        }
        tracing::info!("stopping; requests in progress may finish");
    };
    http::serve(node.app.clone(), listener, tls, max_connections, stop).await;
    nodes::shut_down(node.core()).await;
    Ok(())
}

fn log_startup(server: &ServerKeys, issuer: &str) {
    if server.mail.smtp_url.is_none() {
        tracing::info!(folder = %server.mail_dir().display(), "no SMTP server is configured, so mail lands in a folder unless a sender takes it");
    }
    if !server.throttle.enabled {
        tracing::warn!("`throttle.enabled` is false: nothing limits guessing");
    }
    if !server.listen.ip().is_loopback() && !issuer.starts_with("https://") {
        tracing::warn!(
            "the server is reachable from other machines, but its issuer is not https: passwords travel in the clear"
        );
    }
    tracing::info!(listen = %server.listen, plugin_dir = %server.plugin_dir().display(), "listening");
}

async fn print_addresses(app: &App, config: &Config) -> Result<()> {
    println!("Mortise is serving {}", app.core.issuer);
    if app.journal.is_some() {
        println!("Try the plugin at {}/dev", app.core.issuer);
        return Ok(());
    }
    print_setup_links(&app.core, config).await
}

/// Prints a link for each declared tenant that has no admin yet.
async fn print_setup_links(core: &Arc<Core>, config: &Config) -> Result<()> {
    for declared in &config.tenants {
        let record = &declared.record;
        if !record.enabled || record.kind != TenantKind::Full {
            continue;
        }

        let tenant = core.existing_tenant(&record.id).await?;
        if let Some(link) = first_admin::setup_link(&tenant).await? {
            println!("Create the first admin at this one-time link: {link}");
        }
    }
    Ok(())
}

/// Applies the configuration file whenever it changes. It never returns.
async fn watch_config_file(
    node: &Node,
    source: &Source,
    applied_text: String,
    mut applied: Config,
    fixed_keys: &ServerKeys,
) {
    if source.file.is_none() {
        return std::future::pending().await;
    }

    // Each holds the file's text, or why it could not be read.
    let mut last_read: Result<String, String> = Ok(applied_text);
    let mut last_handled = last_read.clone();
    let mut is_refused = false;
    let mut plugin_changes = node.core().plugins.changes();
    let mut seeded_at = Instant::now();
    loop {
        tokio::time::sleep(FILE_POLL_INTERVAL).await;
        let current = source.read().map_err(|error| format!("{error:#}"));

        // An editor empties a file before it writes it, so act only once two reads in a row agree.
        if current != last_read {
            last_read = current;
            continue;
        }
        // A file that was refused may have been written for a version of a plugin that has only now arrived.
        let is_worth_retrying = is_refused && plugin_changes.has_changed().unwrap_or(false);
        if current == last_handled && !is_worth_retrying {
            if !is_refused && seeded_at.elapsed() >= SEED_RETRY_INTERVAL {
                if let Err(cause) = Box::pin(node.create_waiting_users(&applied, source)).await {
                    tracing::warn!(%cause, "cannot create the users of the file that wait for an id");
                }
                seeded_at = Instant::now();
            }
            continue;
        }
        plugin_changes.mark_unchanged();

        let outcome = match &current {
            Ok(text) => reload(node, source, text, fixed_keys).await.map_err(|error| format!("{error:#}")),
            Err(cause) => Err(cause.clone()),
        };
        is_refused = outcome.is_err();
        nodes::note_reload(&node.app.core, is_refused);
        match outcome {
            Ok(config) => {
                applied = config;
                tracing::info!("configuration reloaded");
            }
            Err(cause) => tracing::error!(?cause, "configuration not reloaded; the last good one stays in force"),
        }
        last_handled = current;
    }
}

/// `fixed_keys` are the values, at start, of the keys that only a restart changes.
async fn reload(node: &Node, source: &Source, text: &str, fixed_keys: &ServerKeys) -> Result<Config> {
    ensure!(!text.trim().is_empty(), "the file is empty");
    let config = source.parse(text)?;
    node.reload(&config, source).await?;

    if config.server.fixed_at_start() != *fixed_keys {
        tracing::warn!(
            "of the server's own keys, only `trusted_proxies`, `tenant_api`, `sync_api` and `throttle` change without \
             a restart"
        );
    }
    Ok(config)
}
