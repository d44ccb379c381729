//! Compiles components in a child process and keeps the machine code on disk. The child takes the compiler's
//! hundreds of megabytes with it when it exits, and a file that crashes the compiler cannot crash the server.

use std::fs::{self, DirBuilder};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::Semaphore;
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::LoadError;

const TIMEOUT: Duration = Duration::from_secs(300);
const CONCURRENT: usize = 2;
/// The cache keeps this many files, the newest.
const CACHED_FILES: usize = 128;

pub(crate) struct Compiler {
    engine: Engine,
    /// Tells apart code for other versions of wasmtime, other settings and other processors.
    engine_hash: u64,
    cache_dir: PathBuf,
    command: (PathBuf, Vec<String>),
    turns: Semaphore,
}

/// The child's whole job.
pub fn compile_stdin_to_stdout() -> Result<(), String> {
    // Sign-ins come first. Failing to give way is no reason not to compile.
    let _ = rustix::process::nice(10);
    let compile = || -> wasmtime::Result<()> {
        let mut wasm = Vec::new();
        io::stdin().read_to_end(&mut wasm)?;
        let code = Engine::new(&crate::engine::config())?.precompile_component(&wasm)?;
        let mut stdout = io::stdout();
        stdout.write_all(&code)?;
        Ok(stdout.flush()?)
    };
    compile().map_err(|error| format!("{error:#}"))
}

impl Compiler {
    pub(crate) fn new(engine: &Engine, cache_dir: PathBuf, command: (PathBuf, Vec<String>)) -> Result<Self, LoadError> {
        let created = DirBuilder::new().recursive(true).mode(0o700).create(&cache_dir);
        created.and_then(|()| check_private(&cache_dir)).map_err(|error| cache_failure(&cache_dir, &error))?;
        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);
        let (engine, engine_hash) = (engine.clone(), hasher.finish());
        Ok(Self { engine, engine_hash, cache_dir, command, turns: Semaphore::new(CONCURRENT) })
    }

    pub(crate) async fn component(&self, wasm: &[u8], sha256: &str) -> Result<Component, LoadError> {
        let cached = self.cache_dir.join(format!("{sha256}-{:016x}.cwasm", self.engine_hash));
        if let Ok(component) = self.deserialize(&cached) {
            return Ok(component);
        }
        match wasm {
            [0, b'a', b's', b'm', 1, 0, 0, 0, ..] => return Err(LoadError::CoreModule),
            [0, b'a', b's', b'm', ..] => {}
            _ => return Err(LoadError::NotWasm),
        }
        self.compile(wasm, &cached).await?;
        self.deserialize(&cached).map_err(|error| LoadError::Incompatible(format!("{error:#}")))
    }

    #[allow(unsafe_code, reason = "wasmtime cannot check machine code")]
    fn deserialize(&self, cached: &Path) -> wasmtime::Result<Component> {
        check_private(&self.cache_dir)?;
        check_private(cached)?;
        // SAFETY: only this user can write to the file or its folder. `compile` puts nothing there but wasmtime's
        // own complete output, and replaces a file by renaming, so one that is mapped never changes.
        unsafe { Component::deserialize_file(&self.engine, cached) }
    }

    async fn compile(&self, wasm: &[u8], cached: &Path) -> Result<(), LoadError> {
        let _turn = self.turns.acquire().await.map_err(LoadError::host)?;
        let unwritable = |error: io::Error| cache_failure(&self.cache_dir, &error);
        let output = tempfile::NamedTempFile::new_in(&self.cache_dir).map_err(unwritable)?;
        let mut command = Command::new(&self.command.0);
        command.args(&self.command.1).env_clear().kill_on_drop(true);
        command.stdin(Stdio::piped()).stdout(output.reopen().map_err(unwritable)?).stderr(Stdio::piped());
        let run = async {
            let mut child = command.spawn()?;
            child.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?.write_all(wasm).await?;
            child.wait_with_output().await
        };
        let finished = tokio::time::timeout(TIMEOUT, run).await.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
        let finished = finished.map_err(|error| LoadError::Host(format!("the compiler did not finish: {error}")))?;
        if !finished.status.success() {
            let printed = String::from_utf8_lossy(&finished.stderr);
            let cause = printed.lines().next().map_or(finished.status.to_string(), str::to_owned);
            return Err(LoadError::Broken(cause.trim_start_matches("error: ").to_owned()));
        }
        let (cached, cache_dir) = (cached.to_owned(), self.cache_dir.clone());
        let keep = tokio::task::spawn_blocking(move || {
            output.as_file().sync_all()?;
            output.persist(cached)?;
            prune(&cache_dir)
        });
        keep.await.map_err(LoadError::host)?.map_err(unwritable)
    }
}

fn cache_failure(cache_dir: &Path, error: &io::Error) -> LoadError {
    LoadError::Host(format!("the compile cache {} cannot be used: {error}", cache_dir.display()))
}

/// Whoever can write machine code into the cache can run it as the server.
fn check_private(path: &Path) -> io::Result<()> {
    let metadata = fs::metadata(path)?;
    if metadata.uid() != rustix::process::geteuid().as_raw() || metadata.mode() & 0o022 != 0 {
        return Err(io::Error::other("it must belong to the server's user, and be writable by no other"));
    }
    Ok(())
}

fn prune(cache_dir: &Path) -> io::Result<()> {
    let files = fs::read_dir(cache_dir)?.flatten().filter(|file| file.path().extension().is_some_and(|e| e == "cwasm"));
    let mut files: Vec<_> =
        files.filter_map(|file| Some((file.metadata().ok()?.modified().ok()?, file.path()))).collect();
    files.sort_unstable();
    for (_, path) in files.iter().rev().skip(CACHED_FILES) {
        // Another server that shares the folder may have been quicker.
        let _ = fs::remove_file(path);
    }
    Ok(())
}
