//! From files to plugins: compiling, the registry, and following the folder.

mod compiler;
mod folder;
mod registry;

use std::fmt::Write;
use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};
pub(crate) use compiler::Compiler;
pub use compiler::compile_stdin_to_stdout;
pub use registry::{PluginFile, Registry, Source};
use tokio::io::AsyncReadExt;

use crate::{Fault, Limits};

/// Why a file is not a working plugin.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LoadError {
    #[error("it cannot be read: {0}")]
    Unreadable(String),
    #[error("it is larger than the limit of {} bytes", Limits::FILE_BYTES)]
    TooLarge,
    #[error("it is not a WebAssembly file")]
    NotWasm,
    #[error("it is a core WebAssembly module, not a component; build it for the target wasm32-wasip2")]
    CoreModule,
    #[error("it is incomplete or broken: {0}")]
    Broken(String),
    #[error("it does not fit the plugin contract: {0}")]
    Incompatible(String),
    #[error("its manifest is not valid: {0}")]
    Manifest(String),
    #[error("it failed while describing itself: {0}")]
    Fault(#[from] Fault),
    #[error("{0} provides a plugin of the same name, and comes first")]
    Shadowed(String),
    #[error("{0}")]
    Host(String),
}

impl LoadError {
    pub(crate) fn host(cause: impl ToString) -> Self {
        Self::Host(cause.to_string())
    }
}

/// Reads a plugin's file, if it is within the size limit.
pub async fn read_plugin_file(path: &Path) -> Result<Vec<u8>, LoadError> {
    let unreadable = |error: std::io::Error| LoadError::Unreadable(error.to_string());
    let limit = Limits::FILE_BYTES as u64;
    let metadata = tokio::fs::metadata(path).await.map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(LoadError::Unreadable("it is not a regular file".to_owned()));
    }
    if metadata.len() > limit {
        return Err(LoadError::TooLarge);
    }
    let mut wasm = Vec::with_capacity(metadata.len().try_into().unwrap_or(0));
    tokio::fs::File::open(path)
        .await
        .map_err(unreadable)?
        .take(limit)
        .read_to_end(&mut wasm)
        .await
        .map_err(unreadable)?;
    Ok(wasm)
}

pub(crate) fn sha256_hex(bytes: &[u8]) -> String {
    digest(&SHA256, bytes).as_ref().iter().fold(String::new(), |mut hex, byte| {
        let _ = write!(hex, "{byte:02x}");
        hex
    })
}
