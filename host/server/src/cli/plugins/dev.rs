//! `mortise plugin dev`: the real server, on a temporary folder, with a builder beside it.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::project::{Project, Purpose};
use crate::config::Source;
use crate::pages::Journal;

const POLL: Duration = Duration::from_millis(100);
const USUAL_PORT: u16 = 8081;

pub async fn run(project: &Project, listen: Option<SocketAddr>, source: Source) -> Result<()> {
    let listen = listen.unwrap_or_else(|| {
        let is_free = TcpListener::bind((Ipv4Addr::LOCALHOST, USUAL_PORT)).is_ok();
        (Ipv4Addr::LOCALHOST, if is_free { USUAL_PORT } else { 0 }).into()
    });
    ensure!(listen.ip().is_loopback(), "--listen must be a loopback address, since the page shows the server's log");
    let (data, journal) = (tempfile::tempdir()?, Arc::new(Journal::default()));
    let plugin_dir = data.path().join("plugins");

    println!("Building {}", project.dir.display());
    let built = project.fingerprint();
    build(project, &plugin_dir, &journal).await;

    let file = match source.file.or(Some(project.dir.join("dev.toml")).filter(|file| file.exists())) {
        Some(file) => file,
        None => write_default_config(project, data.path())?,
    };
    // Nothing in the environment may point a throwaway server at real data.
    let mut variables = source.variables;
    variables.retain(|name, _| !name.starts_with("MORTISE_") || name == "MORTISE_CACHE_DIR");
    let path = |path: &Path| path.display().to_string();
    let own = [
        ("LISTEN", listen.to_string()),
        ("DATA_DIR", path(data.path())),
        ("PLUGIN_DIR", path(&plugin_dir)),
        ("LOG_LEVEL", "debug".into()),
    ];
    variables.extend(own.map(|(key, value)| (format!("MORTISE_{key}"), value)));
    let source = Source { file: Some(file), variables };
    ensure!(source.load()?.server.database_url.is_none(), "a throwaway server takes no `database_url`");

    let rebuild = async {
        let mut built = built;
        loop {
            tokio::time::sleep(POLL).await;
            let now = project.fingerprint();
            if now != std::mem::replace(&mut built, now.clone()) {
                build(project, &plugin_dir, &journal).await;
            }
        }
    };
    tokio::select! {
        served = crate::cli::serve::serve(source, Some(journal.clone())) => served,
        never = rebuild => never,
    }
}

/// A failed build leaves the last good file where it is.
async fn build(project: &Project, plugin_dir: &Path, journal: &Journal) {
    let failure = project.build(plugin_dir, Purpose::Dev).await.err().map(|error| format!("{error:#}"));
    match &failure {
        Some(failure) => eprintln!("{failure}\nThe build failed; the last good one, if any, keeps serving."),
        None => println!("Built."),
    }
    journal.built(failure);
}

/// For a project without `dev.toml`: one instance of the plugin that has the folder's name.
fn write_default_config(project: &Project, folder: &Path) -> Result<std::path::PathBuf> {
    let (name, file) = (project.dir.file_name().unwrap_or_default(), folder.join("dev.toml"));
    std::fs::write(&file, format!("[[strategies]]\nid = {name:?}\nplugin = {name:?}\nprovision = true\n"))?;
    Ok(file)
}
