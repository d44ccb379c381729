//! Compiles components in a child process and caches the machine code on disk. The compiler's hundreds of megabytes
//! are freed when the child exits, and a file that crashes the compiler cannot crash the server.

use std::fs::{self, DirBuilder, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};
use std::time::Duration;

use tempfile::NamedTempFile;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::Semaphore;
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::{LARGE_COMPONENT_BYTES, LoadError};

const COMPILE_TIMEOUT: Duration = Duration::from_secs(300);
/// Of small components, and as many of large ones.
const MAX_CONCURRENT_COMPILES: usize = 2;
/// Each thread of a compiler takes memory of its own.
const MAX_COMPILE_THREADS: usize = 8;
/// The cache keeps this many files, the newest.
const MAX_CACHED_FILES: usize = 128;

const WASM_MAGIC: &[u8] = b"\0asm";
/// The magic number, and the version that marks a core module.
const CORE_MODULE_HEADER: &[u8] = b"\0asm\x01\0\0\0";

pub(crate) struct Compiler {
    engine: Engine,
    /// Tells apart code for other versions of wasmtime, other settings and other processors.
    engine_hash: u64,
    cache_dir: PathBuf,
    program: PathBuf,
    arguments: Vec<String>,
    small_permits: Semaphore,
    /// Apart, so that the built-in plugins which a starting node needs never queue behind large ones.
    large_permits: Semaphore,
}

/// What the child process runs: it reads a component and writes its machine code.
pub fn compile_stdin_to_stdout() -> Result<(), String> {
    // Lower the priority, so that sign-ins are not slowed. If that fails, compile all the same.
    let _ = rustix::process::nice(10);
    precompile_stdin().map_err(|error| format!("{error:#}"))
}

fn precompile_stdin() -> wasmtime::Result<()> {
    let mut wasm = Vec::new();
    io::stdin().read_to_end(&mut wasm)?;

    let mut config = crate::engine::config();
    config.parallel_compilation(true);
    let code = Engine::new(&config)?.precompile_component(&wasm)?;

    let mut stdout = io::stdout();
    stdout.write_all(&code)?;
    Ok(stdout.flush()?)
}

impl Compiler {
    pub(crate) fn new(engine: &Engine, cache_dir: PathBuf, command: (PathBuf, Vec<String>)) -> Result<Self, LoadError> {
        create_private_dir(&cache_dir).map_err(|error| cache_failure(&cache_dir, &error))?;

        let mut hasher = DefaultHasher::new();
        engine.precompile_compatibility_hash().hash(&mut hasher);

        let (program, arguments) = command;
        Ok(Self {
            engine: engine.clone(),
            engine_hash: hasher.finish(),
            cache_dir,
            program,
            arguments,
            small_permits: Semaphore::new(MAX_CONCURRENT_COMPILES),
            large_permits: Semaphore::new(MAX_CONCURRENT_COMPILES),
        })
    }

    /// Takes a component from the cache, and compiles it first if it is not there.
    pub(crate) async fn component(&self, wasm: &[u8], sha256: &str) -> Result<Component, LoadError> {
        let cached = self.cache_dir.join(format!("{sha256}-{:016x}.cwasm", self.engine_hash));
        if let Ok(component) = self.deserialize(&cached) {
            return Ok(component);
        }

        if !wasm.starts_with(WASM_MAGIC) {
            return Err(LoadError::NotWasm);
        }
        if wasm.starts_with(CORE_MODULE_HEADER) {
            return Err(LoadError::CoreModule);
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
        let permits = if wasm.len() as u64 > LARGE_COMPONENT_BYTES { &self.large_permits } else { &self.small_permits };
        let _permit = permits.acquire().await.map_err(LoadError::host)?;
        let unwritable = |error: io::Error| cache_failure(&self.cache_dir, &error);
        let code_file = NamedTempFile::new_in(&self.cache_dir).map_err(unwritable)?;
        let stdout = code_file.reopen().map_err(unwritable)?;

        let output = match tokio::time::timeout(COMPILE_TIMEOUT, self.run_child(wasm, stdout)).await {
            Ok(output) => output,
            Err(_) => Err(io::ErrorKind::TimedOut.into()),
        };
        let output = output.map_err(|error| LoadError::Host(format!("the compiler did not finish: {error}")))?;
        if !output.status.success() {
            return Err(LoadError::Broken(failure_cause(&output)));
        }

        let cached = cached.to_owned();
        let cache_dir = self.cache_dir.clone();
        let store = tokio::task::spawn_blocking(move || {
            code_file.as_file().sync_all()?;
            code_file.persist(cached)?;
            prune(&cache_dir)
        });
        store.await.map_err(LoadError::host)?.map_err(unwritable)
    }

    async fn run_child(&self, wasm: &[u8], stdout: File) -> io::Result<Output> {
        let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MAX_COMPILE_THREADS));
        let mut child = Command::new(&self.program)
            .args(&self.arguments)
            .env_clear()
            .env("RAYON_NUM_THREADS", threads.to_string())
            .kill_on_drop(true)
            .stdin(Stdio::piped())
            .stdout(stdout)
            .stderr(Stdio::piped())
            .spawn()?;

        let mut stdin = child.stdin.take().ok_or(io::ErrorKind::BrokenPipe)?;
        stdin.write_all(wasm).await?;
        // The child reads until its input is closed.
        drop(stdin);
        child.wait_with_output().await
    }
}

/// The first line that a failed child printed, or else its exit status.
fn failure_cause(output: &Output) -> String {
    match String::from_utf8_lossy(&output.stderr).lines().next() {
        Some(line) => line.trim_start_matches("error: ").to_owned(),
        None => output.status.to_string(),
    }
}

fn cache_failure(cache_dir: &Path, error: &io::Error) -> LoadError {
    LoadError::Host(format!("the compile cache {} cannot be used: {error}", cache_dir.display()))
}

fn create_private_dir(dir: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
    check_private(dir)
}

/// Whoever can write machine code into the cache can run it as the server.
fn check_private(path: &Path) -> io::Result<()> {
    let metadata = fs::metadata(path)?;
    let is_own = metadata.uid() == rustix::process::geteuid().as_raw();
    let others_can_write = metadata.mode() & 0o022 != 0;
    if !is_own || others_can_write {
        return Err(io::Error::other("it must belong to the server's user, and be writable by no other"));
    }
    Ok(())
}

/// Deletes the oldest files of a cache that has too many.
fn prune(cache_dir: &Path) -> io::Result<()> {
    let mut files = Vec::new();
    for entry in fs::read_dir(cache_dir)?.flatten() {
        let path = entry.path();
        if path.extension().is_some_and(|extension| extension == "cwasm")
            && let Ok(modified) = entry.metadata().and_then(|metadata| metadata.modified())
        {
            files.push((modified, path));
        }
    }

    files.sort_unstable();
    for (_, path) in files.iter().rev().skip(MAX_CACHED_FILES) {
        // Another server that shares the folder may have been quicker.
        let _ = fs::remove_file(path);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_small_component_does_not_queue_behind_large_ones() {
        let folder = tempfile::tempdir().unwrap();
        let engine = Engine::new(&crate::engine::config()).unwrap();
        // It never ends for a large component, and refuses a small one.
        let script = "[ $(/usr/bin/wc -c) -gt 100 ] && exec /bin/sleep 60; echo refused >&2; exit 1";
        let command = (PathBuf::from("/bin/sh"), vec!["-c".to_owned(), script.to_owned()]);
        let compiler = Compiler::new(&engine, folder.path().join("cache"), command).unwrap();

        let mut large = WASM_MAGIC.to_vec();
        large.resize(LARGE_COMPONENT_BYTES as usize + 1, 0);
        let mut running = Vec::new();
        for _ in 0..MAX_CONCURRENT_COMPILES {
            let mut compile = Box::pin(compiler.component(&large, "large"));
            assert!(compile.as_mut().now_or_never().is_none());
            running.push(compile);
        }

        let small = tokio::time::timeout(Duration::from_secs(20), compiler.component(WASM_MAGIC, "small")).await;
        assert_eq!(small.unwrap().err(), Some(LoadError::Broken("refused".to_owned())));
    }
}
