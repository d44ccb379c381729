use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use mortise_identity::Core;
use mortise_model::{TenantKind, Timestamp};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use super::logging;
use crate::config::{Config, ServerKeys, Source};
use crate::http::{self, App};
use crate::node;
use crate::pages::Journal;

const FILE_POLL: Duration = Duration::from_millis(250);

/// With a journal, this is the throwaway server of `mortise plugin dev`.
pub async fn serve(source: Source, journal: Option<Arc<Journal>>) -> Result<()> {
    let text = source.read()?;
    let mut config = source.parse(&text)?;
    logging::start(config.server.log, journal.as_ref());
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let listen = config.server.listen;
    // Bound now, to fail early and to learn a port that the system picks; it listens once the server can answer.
    let socket = http::bind(listen).with_context(|| format!("cannot listen on {listen}"))?;
    let at_start = config.server.fixed_at_start();
    config.server.listen = socket.local_addr()?;

    let tls = config.server.tls.as_ref().map(http::tls::acceptor).transpose()?;
    node::create_private_dir(&config.server.plugin_dir())?;
    let plugins = node::open_plugins(&config.server).await?;
    warn(node::check(&config, &plugins).await?);
    let core = node::open_core(&config, &source, plugins).await?;
    apply(&core, &source, &config).await?;
    core.start_jobs();
    crate::sync::start_scheduler(core.clone());
    let metrics = serve_metrics(&core, &config.server).await?;

    let app = App::new(core.clone(), config.server.clone(), journal, metrics)?;
    let listener: TcpListener = socket.listen(http::BACKLOG).with_context(|| format!("cannot listen on {listen}"))?;
    greet(&app, &config).await?;
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            () = follow_file(&app, &source, text, &at_start) => {}
        }
        tracing::info!("stopping; requests in progress may finish");
    };
    http::serve(app.clone(), listener, tls, stop).await;
    core.close().await;
    Ok(())
}

async fn serve_metrics(core: &Arc<Core>, server: &ServerKeys) -> Result<Option<Arc<http::Metrics>>> {
    let Some(listen) = server.metrics.listen else { return Ok(None) };
    let listener = TcpListener::bind(listen).await.with_context(|| format!("cannot listen on {listen} for metrics"))?;
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
    Ok(Some(http::Metrics::serve(core.clone(), listener)))
}

/// Where the files of several nodes differ, the one that was changed last wins.
pub(super) async fn apply(core: &Arc<Core>, source: &Source, config: &Config) -> Result<()> {
    if config.server.database_url.is_none() {
        return node::reconcile(core, config).await;
    }
    let modified = source.file.as_ref().map(|file| file.metadata()?.modified()).transpose()?;
    let changed_at =
        modified.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok()?.as_millis().try_into().ok());
    let changed_at = changed_at.map_or_else(|| core.now(), Timestamp::from_millis);
    core.apply_if_latest(changed_at, node::reconcile(core, config)).await?.unwrap_or_else(|| {
        tracing::info!("another node's file was changed later, so its declarations stay in force");
        Ok(())
    })
}

fn warn(warnings: Vec<String>) {
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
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
async fn follow_file(app: &Arc<App>, source: &Source, applied: String, at_start: &ServerKeys) {
    if source.file.is_none() {
        return std::future::pending().await;
    }
    let (mut handled, mut seen) = (Ok(applied.clone()), Ok(applied));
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
            Ok(text) => reload(app, source, text, at_start).await.map_err(|error| format!("{error:#}")),
            Err(cause) => Err(cause.clone()),
        };
        match outcome {
            Ok(()) => tracing::info!("configuration reloaded"),
            Err(cause) => tracing::error!(?cause, "configuration not reloaded; the last good one stays in force"),
        }
    }
}

async fn reload(app: &App, source: &Source, text: &str, at_start: &ServerKeys) -> Result<()> {
    let config = source.parse(text)?;
    warn(node::check(&config, &app.core.plugins).await?);
    apply(&app.core, source, &config).await?;
    if config.server.fixed_at_start() != *at_start {
        tracing::warn!(
            "of the server's own keys, only `trusted_proxies`, `tenant_api`, `sync_api` and `throttle` change without \
             a restart"
        );
    }
    app.configure(&config.server);
    Ok(())
}
