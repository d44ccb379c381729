//! A plugin: its manifest, the interfaces that it exports, and its code.

mod built_in;
mod interface;
mod linking;

use std::sync::Arc;

pub use built_in::Embedded;
use built_in::LazyComponent;
pub use interface::Interface;
pub(crate) use linking::{Code, Export, Linked, Optional, Probe};

use crate::loading::sha256_hex;
use crate::{Ability, LoadError, Manifest, Sandbox, Usage};

/// One version of one plugin. A call in flight keeps its version alive through a swap.
pub struct Plugin {
    pub manifest: Manifest,
    /// The hash of the `.wasm` file, in lower-case hexadecimal.
    pub sha256: String,
    pub interfaces: Vec<Interface>,
    pub usage: Usage,
    pub(crate) sandbox: Arc<Sandbox>,
    compilation: Compilation,
}

enum Compilation {
    Done(Arc<Linked>),
    OnFirstUse(LazyComponent),
}

impl Plugin {
    /// Compiles a component, or takes it from the cache, and checks it against the contract.
    pub async fn load(sandbox: &Arc<Sandbox>, wasm: &[u8]) -> Result<Arc<Self>, LoadError> {
        let sha256 = sha256_hex(wasm);
        let component = sandbox.compiler.component(wasm, &sha256).await?;
        let linked = Linked::new(sandbox, &component).await?;

        let manifest = linked.code.call(&linked.exports.get_manifest, (), None).await?;
        let manifest = Manifest::try_from(manifest).map_err(LoadError::Manifest)?;
        let interfaces = Interface::ALL
            .into_iter()
            .filter(|interface| component.get_export_index(None, interface.to_string()).is_some())
            .collect();

        let plugin = Self {
            manifest,
            sha256,
            interfaces,
            usage: Usage::default(),
            sandbox: sandbox.clone(),
            compilation: Compilation::Done(linked),
        };
        plugin.check_abilities()?;
        Ok(Arc::new(plugin))
    }

    /// Like [`load`](Self::load), for a component that is to serve: its size and its signature are checked first.
    pub async fn load_trusted(
        sandbox: &Arc<Sandbox>,
        wasm: &[u8],
        signature: Option<&str>,
    ) -> Result<Arc<Self>, LoadError> {
        if wasm.len() > crate::Limits::FILE_BYTES {
            return Err(LoadError::TooLarge);
        }
        sandbox.limits.trusted_keys.verify(wasm, signature)?;
        Self::load(sandbox, wasm).await
    }

    /// The plugin's code. The first use of a built-in plugin waits here for the compiler, before any call's limits
    /// begin to count.
    pub(crate) async fn linked(&self) -> Result<Arc<Linked>, LoadError> {
        match &self.compilation {
            Compilation::Done(linked) => Ok(linked.clone()),
            Compilation::OnFirstUse(component) => component.linked(&self.sandbox).await,
        }
    }

    pub fn exports(&self, interface: Interface) -> bool {
        self.interfaces.contains(&interface)
    }

    /// `strategy`, `hook`, `listener`, `sender` or `connector`. Of several, the first.
    pub fn kind(&self) -> &'static str {
        // A plugin of no kind does not load.
        self.kinds().next().unwrap_or_default()
    }

    /// Every kind that it is.
    pub fn kinds(&self) -> impl Iterator<Item = &'static str> {
        let names = [
            (Interface::Strategy, "strategy"),
            (Interface::Hook, "hook"),
            (Interface::Listener, "listener"),
            (Interface::Sender, "sender"),
            (Interface::Connector, "connector"),
        ];
        names.into_iter().filter(|(interface, _)| self.exports(*interface)).map(|(_, name)| name)
    }

    /// Checks that the exported interfaces and the manifest's abilities fit together.
    fn check_abilities(&self) -> Result<(), LoadError> {
        if !Interface::KINDS.into_iter().any(|kind| self.exports(kind)) {
            let kinds = Interface::KINDS.map(|kind| kind.to_string()).join(", ");
            return Err(LoadError::Incompatible(format!("it exports none of {kinds}")));
        }

        let is_strategy = self.exports(Interface::Strategy);
        let manifest = &self.manifest;
        if is_strategy && !manifest.can(Ability::PostCredentials) && !manifest.can(Ability::Redirect) {
            return Err(LoadError::Manifest("a strategy needs the ability `post-credentials` or `redirect`".into()));
        }
        if manifest.can(Ability::Sync) && !self.exports(Interface::SyncCredentials) {
            return Err(LoadError::Manifest(format!("the ability `sync` needs {}", Interface::SyncCredentials)));
        }
        Ok(())
    }
}
