//! `mortise plugin dev`: runs the real server on a temporary folder, and rebuilds the plugin on each save.

use std::collections::BTreeMap;
use std::fs;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::examine;
use super::project::{BuildMode, Fingerprint, Project};
use crate::cli::serve::serve_with_journal;
use crate::config::Source;
use crate::pages::Journal;

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const DEFAULT_PORT: u16 = 8081;
/// Makes the system pick a free port.
const ANY_PORT: u16 = 0;

pub async fn run(project: &Project, listen: Option<SocketAddr>, source: Source) -> Result<()> {
    let listen = listen.unwrap_or_else(default_address);
    ensure!(listen.ip().is_loopback(), "--listen must be a loopback address, since the page shows the server's log");

    let data_dir = tempfile::tempdir()?;
    let plugin_dir = data_dir.path().join("plugins");
    let journal = Arc::new(Journal::default());

    // Take the fingerprint first, so that a save during the build causes another.
    println!("Building {}", project.dir.display());
    let fingerprint = project.fingerprint();
    let built = build(project, &plugin_dir, &journal).await;

    let own_file = project.dir.join("dev.toml");
    let file = match &source.file {
        Some(file) => file.clone(),
        None if own_file.exists() => own_file,
        None => {
            let file = data_dir.path().join("dev.toml");
            fs::write(&file, default_config(project, built.as_deref(), &source).await)?;
            file
        }
    };
    let variables = server_variables(source.variables, listen, data_dir.path(), &plugin_dir);
    let source = Source { file: Some(file), variables };
    ensure!(source.load()?.server.database_url.is_none(), "a throwaway server takes no `database_url`");

    tokio::select! {
        outcome = serve_with_journal(source, journal.clone()) => outcome,
        () = rebuild_on_change(project, fingerprint, &plugin_dir, &journal) => Ok(()),
    }
}

fn default_address() -> SocketAddr {
    let is_free = TcpListener::bind((Ipv4Addr::LOCALHOST, DEFAULT_PORT)).is_ok();
    let port = if is_free { DEFAULT_PORT } else { ANY_PORT };
    SocketAddr::from((Ipv4Addr::LOCALHOST, port))
}

/// One record of the plugin's kind. If it does not load, it is taken for a strategy with the project folder's name.
async fn default_config(project: &Project, built: Option<&Path>, source: &Source) -> String {
    if let Some(file) = built
        && let Ok(plugin) = examine::load(file, source).await
    {
        return record_of(plugin.kind(), &plugin.manifest.name);
    }
    record_of("strategy", &project.dir.file_name().unwrap_or_default().to_string_lossy())
}

fn record_of(kind: &str, name: &str) -> String {
    let (table, further_keys) = match kind {
        "hook" => ("hooks", ""),
        "listener" => ("listeners", "events = [\"*\"]"),
        "sender" => ("senders", "channel = \"mail\""),
        "connector" => ("ims", ""),
        _ => ("strategies", "provision = true"),
    };
    format!("[[{table}]]\nid = {name:?}\nplugin = {name:?}\n{further_keys}\n")
}

fn server_variables(
    mut variables: BTreeMap<String, String>,
    listen: SocketAddr,
    data_dir: &Path,
    plugin_dir: &Path,
) -> BTreeMap<String, String> {
    // Nothing in the environment may point a throwaway server at real data.
    variables.retain(|name, _| !name.starts_with("MORTISE_") || name == "MORTISE_CACHE_DIR");

    variables.insert("MORTISE_LISTEN".to_owned(), listen.to_string());
    variables.insert("MORTISE_DATA_DIR".to_owned(), data_dir.display().to_string());
    variables.insert("MORTISE_PLUGIN_DIR".to_owned(), plugin_dir.display().to_string());
    variables.insert("MORTISE_LOG_LEVEL".to_owned(), "debug".to_owned());
    variables
}

/// It never returns.
async fn rebuild_on_change(project: &Project, mut last_built: Fingerprint, plugin_dir: &Path, journal: &Journal) {
    loop {
        tokio::time::sleep(POLL_INTERVAL).await;
        let current = project.fingerprint();
        if current != last_built {
            last_built = current;
            build(project, plugin_dir, journal).await;
        }
    }
}

/// Returns the new file. A failed build leaves the last good one where it is.
async fn build(project: &Project, plugin_dir: &Path, journal: &Journal) -> Option<PathBuf> {
    match project.build(plugin_dir, BuildMode::Dev).await {
        Ok(file) => {
            println!("Built.");
            journal.built(None);
            Some(file)
        }
        Err(error) => {
            eprintln!("{error:#}\nThe build failed; the last good one, if any, keeps serving.");
            journal.built(Some(format!("{error:#}")));
            None
        }
    }
}
