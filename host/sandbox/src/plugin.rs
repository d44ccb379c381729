use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use tokio::sync::OnceCell;
use wasmtime::Store;
use wasmtime::component::{Component, ComponentExportIndex, ComponentNamedList, Instance, InstancePre, Lift, Lower};

use crate::Usage;
use crate::call::CallState;
use crate::connector::ConnectorExports;
use crate::contract::generated::mortise::plugin::types as wit;
use crate::contract::{self, Error, HookEvent, ImsSite, ProviderTokens, Standing, StepReply, StepRequest, Verdict};
use crate::loading::sha256_hex;
use crate::{Ability, LoadError, Manifest, Sandbox};

/// An interface that a plugin may export.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    Describe,
    Strategy,
    Revalidation,
    SyncCredentials,
    Hook,
    Connector,
}

impl Interface {
    const ALL: [Self; 6] =
        [Self::Describe, Self::Strategy, Self::Revalidation, Self::SyncCredentials, Self::Hook, Self::Connector];

    fn path(self) -> &'static str {
        match self {
            Self::Describe => "mortise:plugin/describe",
            Self::Strategy => "mortise:signin/strategy",
            Self::Revalidation => "mortise:signin/revalidation",
            Self::SyncCredentials => "mortise:signin/sync-credentials",
            Self::Hook => "mortise:signin/hook",
            Self::Connector => "mortise:ims/connector",
        }
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.path(), contract::VERSION)
    }
}

/// A linked component.
pub(crate) struct Code {
    pub(crate) sandbox: Arc<Sandbox>,
    pub(crate) instance_pre: InstancePre<CallState>,
}

/// An exported function whose type has been checked.
pub(crate) struct Export<P, R> {
    pub(crate) index: ComponentExportIndex,
    signature: PhantomData<fn(P) -> R>,
}

/// An export of an optional interface, which answers with the contract's error.
pub(crate) type Optional<P, R> = Result<Export<P, Result<R, Error>>, Interface>;

pub(crate) struct Exports {
    pub(crate) get_manifest: Export<(), wit::Manifest>,
    pub(crate) check_config: Export<(String,), Result<wit::AcceptedConfig, Vec<wit::Problem>>>,
    pub(crate) step: Optional<(StepRequest,), StepReply>,
    pub(crate) revalidate: Optional<(String, String), Standing>,
    pub(crate) refresh: Optional<(String, ProviderTokens), ProviderTokens>,
    pub(crate) sites: Optional<(String,), Vec<ImsSite>>,
    pub(crate) ims_users_of: Optional<(String, String), Vec<String>>,
    pub(crate) run_hook: Optional<(HookEvent,), Verdict>,
    pub(crate) connector: ConnectorExports,
}

pub(crate) struct Probe<'a> {
    component: &'a Component,
    instance: &'a Instance,
    store: &'a mut Store<CallState>,
}

impl Probe<'_> {
    pub(crate) fn find<P, R>(
        &mut self,
        interface: Interface,
        name: &str,
    ) -> Result<Result<Export<P, R>, Interface>, LoadError>
    where
        P: ComponentNamedList + Lower,
        R: Lift,
    {
        let Some(parent) = self.component.get_export_index(None, interface.to_string()) else {
            return Ok(Err(interface));
        };
        let mismatch = |why: String| LoadError::Incompatible(format!("`{name}` of {interface} {why}"));
        let index =
            self.component.get_export_index(Some(&parent), name).ok_or_else(|| mismatch("is missing".into()))?;
        let typed = self.instance.get_typed_func::<P, (R,)>(&mut *self.store, &index);
        typed.map_err(|error| mismatch(format!("has other types than the contract's: {error:#}")))?;
        Ok(Ok(Export { index, signature: PhantomData }))
    }

    fn exports(&mut self) -> Result<Exports, LoadError> {
        let required = |interface| LoadError::Incompatible(format!("it does not export {interface}"));
        Ok(Exports {
            get_manifest: self.find(Interface::Describe, "get-manifest")?.map_err(required)?,
            check_config: self.find(Interface::Describe, "check-config")?.map_err(required)?,
            step: self.find(Interface::Strategy, "step")?,
            revalidate: self.find(Interface::Revalidation, "revalidate")?,
            refresh: self.find(Interface::SyncCredentials, "refresh")?,
            sites: self.find(Interface::SyncCredentials, "sites")?,
            ims_users_of: self.find(Interface::SyncCredentials, "ims-users-of")?,
            run_hook: self.find(Interface::Hook, "run")?,
            connector: ConnectorExports::find(self)?,
        })
    }
}

/// A built-in plugin. Its hash comes with it, so that with a warm compile cache its bytes stay on disk.
pub struct Embedded {
    pub sha256: &'static str,
    pub wasm: &'static [u8],
}

/// One version of one plugin, ready to run. A call in flight keeps its version alive through a swap.
pub struct Plugin {
    pub manifest: Manifest,
    /// Of the `.wasm` file, in lower-case hexadecimal.
    pub sha256: String,
    pub interfaces: Vec<Interface>,
    pub usage: Usage,
    pub(crate) sandbox: Arc<Sandbox>,
    linked: OnceCell<Arc<Linked>>,
    /// What a built-in plugin is linked from when it is first used.
    embedded: &'static [u8],
}

pub(crate) struct Linked {
    pub(crate) code: Code,
    pub(crate) exports: Exports,
}

impl Linked {
    async fn new(sandbox: &Arc<Sandbox>, component: &Component) -> Result<Arc<Self>, LoadError> {
        check_contract_version(sandbox, component)?;
        let instance_pre = sandbox.linker.instantiate_pre(component).map_err(|error| {
            LoadError::Incompatible(format!("it imports something that this server does not lend: {error:#}"))
        })?;
        let code = Code { sandbox: sandbox.clone(), instance_pre };
        let exports = code.inspect(|instance, store| Probe { component, instance, store }.exports()).await??;
        Ok(Arc::new(Self { code, exports }))
    }
}

impl Plugin {
    /// Compiles a component, or takes it from the cache, and checks it against the contract.
    pub async fn load(sandbox: &Arc<Sandbox>, wasm: &[u8]) -> Result<Arc<Self>, LoadError> {
        Self::examine(sandbox, wasm, sha256_hex(wasm)).await.map(Arc::new)
    }

    /// The same, but its code leaves memory until an instance needs it. Most servers use few of the built-in plugins.
    pub(crate) async fn load_embedded(sandbox: &Arc<Sandbox>, embedded: &Embedded) -> Result<Arc<Self>, LoadError> {
        let examined = Self::examine(sandbox, embedded.wasm, embedded.sha256.to_owned()).await?;
        Ok(Arc::new(Self { linked: OnceCell::new(), embedded: embedded.wasm, ..examined }))
    }

    pub(crate) async fn linked(&self) -> Result<Arc<Linked>, LoadError> {
        let link = async || {
            Linked::new(&self.sandbox, &self.sandbox.compiler.component(self.embedded, &self.sha256).await?).await
        };
        self.linked.get_or_try_init(link).await.cloned()
    }

    async fn examine(sandbox: &Arc<Sandbox>, wasm: &[u8], sha256: String) -> Result<Self, LoadError> {
        let component = sandbox.compiler.component(wasm, &sha256).await?;
        let linked = Linked::new(sandbox, &component).await?;
        let manifest = linked.code.call(&linked.exports.get_manifest, (), None).await?;
        let manifest = Manifest::try_from(manifest).map_err(LoadError::Manifest)?;
        let is_exported = |interface: &Interface| component.get_export_index(None, interface.to_string()).is_some();
        let interfaces = Interface::ALL.into_iter().filter(is_exported).collect();
        let plugin = Self {
            manifest,
            sha256,
            interfaces,
            usage: Usage::default(),
            sandbox: sandbox.clone(),
            linked: linked.into(),
            embedded: &[],
        };
        plugin.check_abilities().map(|()| plugin)
    }

    pub fn exports(&self, interface: Interface) -> bool {
        self.interfaces.contains(&interface)
    }

    /// `strategy`, `hook` or `connector`.
    pub fn kind(&self) -> &'static str {
        match (self.exports(Interface::Strategy), self.exports(Interface::Hook)) {
            (true, _) => "strategy",
            (false, true) => "hook",
            (false, false) => "connector",
        }
    }

    fn check_abilities(&self) -> Result<(), LoadError> {
        let kinds = [Interface::Strategy, Interface::Hook, Interface::Connector];
        if !kinds.into_iter().any(|kind| self.exports(kind)) {
            let [strategy, hook, connector] = kinds;
            return Err(LoadError::Incompatible(format!("it exports none of {strategy}, {hook} and {connector}")));
        }
        let can = |ability| self.manifest.can(ability);
        if self.exports(Interface::Strategy) && !can(Ability::PostCredentials) && !can(Ability::Redirect) {
            return Err(LoadError::Manifest("a strategy needs the ability `post-credentials` or `redirect`".into()));
        }
        if can(Ability::Sync) && !self.exports(Interface::SyncCredentials) {
            return Err(LoadError::Manifest(format!("the ability `sync` needs {}", Interface::SyncCredentials)));
        }
        Ok(())
    }
}

/// Without this, a plugin for another major version would be reported as lacking an export or an import.
fn check_contract_version(sandbox: &Sandbox, component: &Component) -> Result<(), LoadError> {
    let signature = component.component_type();
    let exported = signature.exports(&sandbox.engine).map(|(name, _)| name);
    let mut names = exported.chain(signature.imports(&sandbox.engine).map(|(name, _)| name));
    match names.find(|name| name.starts_with("mortise:") && !name.contains("@1.")) {
        Some(name) => Err(LoadError::Incompatible(format!(
            "it was built for {name}, but this server has version {} of the contract",
            contract::VERSION
        ))),
        None => Ok(()),
    }
}
