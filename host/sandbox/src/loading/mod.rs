//! From files to plugins: compiling, the registry, and watching the plugin folder.

mod compiler;
mod folder;
mod lineup;
mod names;
mod precedence;
mod registry;
mod signature;

use std::io;
use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};
pub(crate) use compiler::Compiler;
pub use compiler::compile_stdin_to_stdout;
pub use lineup::{Lineup, Lineups, VersionLoad, Versions};
pub use registry::{Arrival, PluginFile, Registry, Source};
pub use signature::TrustedKeys;
use tokio::io::AsyncReadExt;

use crate::{Fault, Limits};

/// A starting node does not wait for the compiler to finish a component that is larger.
pub const LARGE_COMPONENT_BYTES: u64 = 4 << 20;

/// Why a file is not a working plugin.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LoadError {
    #[error("it cannot be read: {0}")]
    Unreadable(String),
    #[error("its folder cannot be read: {0}")]
    FolderUnreadable(String),
    #[error("it is larger than the limit of {} bytes", Limits::FILE_BYTES)]
    TooLarge,
    #[error("it has no signature (NAME.wasm.minisig), and `plugins.trusted_keys` demands one")]
    Unsigned,
    #[error("its signature is not in minisign's format")]
    MalformedSignature,
    #[error("its signature is in minisign's legacy format; sign it again with `mortise plugin sign`")]
    LegacySignature,
    #[error("its signature is by the key {0}, which is not in `plugins.trusted_keys`")]
    UntrustedKey(String),
    #[error("its signature does not match: it is another file's, or one of the two has been changed")]
    WrongSignature,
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
    #[error("it is still being compiled")]
    Compiling,
    /// The file does not load, and nothing may serve in its place.
    #[error("{cause}; the plugin `{plugin}` is therefore unavailable until this file loads or is removed")]
    Blocking { plugin: String, cause: Box<LoadError> },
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
    let limit = Limits::FILE_BYTES as u64;
    let metadata = tokio::fs::metadata(path).await.map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(LoadError::Unreadable("it is not a regular file".to_owned()));
    }
    if metadata.len() > limit {
        return Err(LoadError::TooLarge);
    }

    let file = tokio::fs::File::open(path).await.map_err(unreadable)?;
    let mut wasm = Vec::with_capacity(metadata.len().try_into().unwrap_or(0));
    // The file may have grown since its size was checked.
    file.take(limit).read_to_end(&mut wasm).await.map_err(unreadable)?;
    Ok(wasm)
}

fn unreadable(error: io::Error) -> LoadError {
    LoadError::Unreadable(error.to_string())
}

/// Whether an error from opening `path` means that nothing is there. A dangling symlink is there, but unreadable.
fn is_absent(path: &Path, error: &io::Error) -> bool {
    // Drop a trailing slash, which would make the system follow the link.
    let path = path.components().as_path();
    error.kind() == io::ErrorKind::NotFound && !path.is_symlink()
}

pub fn sha256_hex(bytes: &[u8]) -> String {
    hex::encode(digest(&SHA256, bytes))
}
