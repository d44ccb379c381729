//! Built-in plugins. Compiling them all takes seconds and most servers use few, so each comes with a description of
//! itself, and is compiled when it is first configured.

use std::sync::{Arc, Mutex, PoisonError};

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use serde::{Deserialize, Serialize};

use super::{Compilation, Linked};
use crate::{Interface, LoadError, Manifest, Plugin, Sandbox, Usage};

/// A built-in plugin, as the binary holds it.
#[derive(Clone, Copy)]
pub struct Embedded {
    /// The name of its folder in `plugins/`.
    pub name: &'static str,
    /// The text of its `manifest.json`, which [`Plugin::description`] generates.
    pub description: &'static str,
    /// The hash of `wasm`. It is computed by the build, so that with a warm compile cache `wasm` is never paged in.
    pub sha256: &'static str,
    pub wasm: &'static [u8],
}

/// All that can be known of a plugin without a configuration.
#[derive(Serialize, Deserialize)]
struct Description {
    manifest: Manifest,
    interfaces: Vec<Interface>,
}

impl Plugin {
    /// Reads a built-in plugin's description. Nothing is compiled.
    pub(crate) fn built_in(sandbox: &Arc<Sandbox>, embedded: Embedded) -> Result<Arc<Self>, LoadError> {
        let Description { manifest, interfaces } = serde_json::from_str(embedded.description).map_err(|error| {
            LoadError::Host(format!(
                "plugins/{}/manifest.json is not valid ({error}); generate it with \
                 `UPDATE_MANIFESTS=1 cargo test built_in_manifests`",
                embedded.name
            ))
        })?;

        let component = LazyComponent { embedded, attempt: Mutex::default() };
        Ok(Arc::new(Self {
            manifest,
            sha256: embedded.sha256.to_owned(),
            interfaces,
            usage: Usage::default(),
            sandbox: sandbox.clone(),
            compilation: Compilation::OnFirstUse(component),
        }))
    }

    /// The manifest and the exported interfaces, as the text of a built-in plugin's `manifest.json`.
    pub fn description(&self) -> serde_json::Result<String> {
        let description = Description { manifest: self.manifest.clone(), interfaces: self.interfaces.clone() };
        Ok(serde_json::to_string_pretty(&description)? + "\n")
    }
}

/// One attempt to compile and link a component. All who wait for it get the same result.
type Attempt = Shared<BoxFuture<'static, Result<Arc<Linked>, LoadError>>>;

pub(super) struct LazyComponent {
    embedded: Embedded,
    attempt: Mutex<Option<Attempt>>,
}

impl LazyComponent {
    pub(super) async fn linked(&self, sandbox: &Arc<Sandbox>) -> Result<Arc<Linked>, LoadError> {
        self.join_or_start_attempt(sandbox).await
    }

    /// Returns the attempt that is running or has succeeded. After a failure, the next caller starts a new one.
    fn join_or_start_attempt(&self, sandbox: &Arc<Sandbox>) -> Attempt {
        let mut latest = self.attempt.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(attempt) = &*latest
            && !matches!(attempt.peek(), Some(Err(_)))
        {
            return attempt.clone();
        }

        let attempt = compile_and_link(sandbox.clone(), self.embedded).boxed().shared();
        // A task of its own finishes the attempt even if every request that waits for it is cancelled.
        tokio::spawn(attempt.clone());
        *latest = Some(attempt.clone());
        attempt
    }
}

async fn compile_and_link(sandbox: Arc<Sandbox>, embedded: Embedded) -> Result<Arc<Linked>, LoadError> {
    let linked = match sandbox.compiler.component(embedded.wasm, embedded.sha256).await {
        Ok(component) => Linked::new(&sandbox, &component).await,
        Err(error) => Err(error),
    };
    linked.map_err(|error| {
        tracing::error!(plugin = embedded.name, cause = ?error.to_string(), "built-in plugin not compiled");
        LoadError::Host(format!("the built-in plugin `{}` could not be compiled: {error}", embedded.name))
    })
}
