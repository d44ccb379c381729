//! Links a compiled component to the host's imports, and checks its exports against the contract.

use std::marker::PhantomData;
use std::sync::Arc;

use wasmtime::Store;
use wasmtime::component::{Component, ComponentExportIndex, ComponentNamedList, Instance, InstancePre, Lift, Lower};

use crate::call::CallState;
use crate::connector::ConnectorExports;
use crate::contract::generated::mortise::plugin::types as wit;
use crate::contract::{
    self, Check, Error, HookEvent, ImsSite, JobEnd, JobRequest, ListingEnd, ListingRequest, Outgoing, ProviderTokens,
    Standing, StepReply, StepRequest, TestRequest, Verdict,
};
use crate::{Interface, LoadError, Sandbox};

/// A component that is ready to be called.
pub(crate) struct Linked {
    pub(crate) code: Code,
    pub(crate) exports: Exports,
}

impl Linked {
    pub(super) async fn new(sandbox: &Arc<Sandbox>, component: &Component) -> Result<Arc<Self>, LoadError> {
        check_contract_version(sandbox, component)?;

        let instance_pre = sandbox.linker.instantiate_pre(component).map_err(|error| {
            LoadError::Incompatible(format!("it imports something that this server does not provide: {error:#}"))
        })?;
        let code = Code { sandbox: sandbox.clone(), instance_pre };
        let exports = code.inspect(|instance, store| Probe { component, instance, store }.exports()).await??;
        Ok(Arc::new(Self { code, exports }))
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

/// A function of an optional interface. `Err` names the interface if the plugin does not export it.
pub(crate) type Optional<P, R> = Result<Export<P, Result<R, Error>>, Interface>;

pub(crate) struct Exports {
    pub(crate) get_manifest: Export<(), wit::Manifest>,
    pub(crate) check_config: Export<(String,), Result<wit::AcceptedConfig, Vec<wit::Problem>>>,
    pub(crate) step: Optional<(StepRequest,), StepReply>,
    pub(crate) serve: Optional<(contract::RouteRequest,), contract::RouteResponse>,
    pub(crate) revalidate: Optional<(String, String), Standing>,
    pub(crate) refresh: Optional<(String, ProviderTokens), ProviderTokens>,
    pub(crate) sites: Optional<(String,), Vec<ImsSite>>,
    pub(crate) ims_users_of: Optional<(String, String), Vec<String>>,
    pub(crate) test_connection: Optional<(TestRequest,), Vec<Check>>,
    pub(crate) list_directory: Optional<(ListingRequest,), ListingEnd>,
    pub(crate) screen_password: Optional<(HookEvent, String), Verdict>,
    pub(crate) run_job: Optional<(JobRequest,), JobEnd>,
    pub(crate) find_person: Optional<(String, String), Option<contract::Person>>,
    pub(crate) run_hook: Optional<(HookEvent,), Verdict>,
    pub(crate) handle_event: Optional<(String, contract::ListenerEvent), ()>,
    pub(crate) send_message: Optional<(String, Outgoing), ()>,
    pub(crate) connector: ConnectorExports,
}

/// Looks up a component's exports, and checks their types on an instance.
pub(crate) struct Probe<'a> {
    component: &'a Component,
    instance: &'a Instance,
    store: &'a mut Store<CallState>,
}

impl Probe<'_> {
    /// The inner `Err` means that the whole interface is absent, which the contract may allow.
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
        let Some(index) = self.component.get_export_index(Some(&parent), name) else {
            return Err(LoadError::Incompatible(format!("`{name}` of {interface} is missing")));
        };
        if let Err(error) = self.instance.get_typed_func::<P, (R,)>(&mut *self.store, &index) {
            return Err(LoadError::Incompatible(format!(
                "`{name}` of {interface} has other types than the contract's: {error:#}"
            )));
        }
        Ok(Ok(Export { index, signature: PhantomData }))
    }

    fn exports(&mut self) -> Result<Exports, LoadError> {
        let required = |interface| LoadError::Incompatible(format!("it does not export {interface}"));
        Ok(Exports {
            get_manifest: self.find(Interface::Describe, "get-manifest")?.map_err(required)?,
            check_config: self.find(Interface::Describe, "check-config")?.map_err(required)?,
            step: self.find(Interface::Strategy, "step")?,
            serve: self.find(Interface::Routes, "serve")?,
            revalidate: self.find(Interface::Revalidation, "revalidate")?,
            refresh: self.find(Interface::SyncCredentials, "refresh")?,
            sites: self.find(Interface::SyncCredentials, "sites")?,
            ims_users_of: self.find(Interface::SyncCredentials, "ims-users-of")?,
            test_connection: self.find(Interface::ConnectionTest, "test-connection")?,
            list_directory: self.find(Interface::DirectoryListing, "list-directory")?,
            screen_password: self.find(Interface::PasswordScreening, "screen-password")?,
            run_job: self.find(Interface::Schedule, "run-job")?,
            find_person: self.find(Interface::PersonLookup, "find-person")?,
            run_hook: self.find(Interface::Hook, "run")?,
            handle_event: self.find(Interface::Listener, "handle")?,
            send_message: self.find(Interface::Sender, "send")?,
            connector: ConnectorExports::find(self)?,
        })
    }
}

/// Without this, a plugin for another major version would be reported as lacking an export or an import.
fn check_contract_version(sandbox: &Sandbox, component: &Component) -> Result<(), LoadError> {
    let component_type = component.component_type();
    let exports = component_type.exports(&sandbox.engine).map(|(name, _)| name);
    let imports = component_type.imports(&sandbox.engine).map(|(name, _)| name);

    for name in exports.chain(imports) {
        if name.starts_with("mortise:") && !name.contains("@1.") {
            return Err(LoadError::Incompatible(format!(
                "it was built for {name}, but this server has version {} of the contract",
                contract::VERSION
            )));
        }
    }
    Ok(())
}
