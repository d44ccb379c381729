//! Strategy instances, hooks, listeners and senders, each of which binds a plugin to a configuration.

use std::sync::Arc;

use mortise_admin::{Admin, ConnectionTest, HookView, InstanceView, ListenerView, PluginKind, SenderView};
use mortise_identity::Result;
use mortise_identity::setup::{HookRecord, InstanceRecord, ListenerRecord, SenderRecord};
use mortise_model::{Hook, Instance, Listener, Listing, Page, Sender};
use serde_json::json;

use crate::http::guards::Guard;
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post};

/// An admin in their own tenant, or the operator in the tenant that the path names.
struct InTenant(Admin);

impl Guard for InTenant {
    const SCHEME: Option<&str> = Admin::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        let admin = Admin::admit(call).await?;
        match call.at("tenant") {
            "" => Ok(Self(admin)),
            other => Ok(Self(admin.in_tenant(&other.into()).await?)),
        }
    }
}

pub fn instance_routes(prefix: &str) -> Vec<Route> {
    let instances = format!("{prefix}/strategies");
    let instance = format!("{instances}/{{id}}");
    vec![
        get(&instances, "List instances", list::<InstanceRecord>).query::<Listing>().gives_page::<InstanceView>(),
        post(&instances, "Create an instance", create::<InstanceRecord>)
            .takes::<Instance>()
            .gives::<InstanceView>()
            .status(201),
        get(&instance, "Read an instance", read::<InstanceRecord>).gives::<InstanceView>(),
        patch(&instance, "Change or disable an instance", change::<InstanceRecord>)
            .takes::<Instance>()
            .gives::<InstanceView>(),
        delete(&instance, "Delete an instance with its identities", remove::<InstanceRecord>),
        post(&format!("{instance}/test"), "Test an instance, or a change of it that is not saved", test_instance)
            .takes::<Instance>()
            .gives::<ConnectionTest>(),
        post(&format!("{prefix}/strategy-tests"), "Test an instance without creating it", test_new_instance)
            .takes::<Instance>()
            .gives::<ConnectionTest>(),
        post(&format!("{instance}/revoke-sessions"), "End every session that an instance produced", revoke_sessions),
    ]
}

async fn list<K: PluginKind>(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.list::<K>(&call.query()?).await?)
}

async fn create<K: PluginKind>(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    created(admin.create::<K>(call.json()?).await?)
}

async fn read<K: PluginKind>(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.get::<K>(call.at("id")).await?)
}

async fn change<K: PluginKind>(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.change::<K>(call.at("id"), call.json()?).await?)
}

async fn remove<K: PluginKind>(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    no_content(admin.delete::<K>(call.at("id")).await?)
}

async fn test_instance(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.test_instance(&call.at("id").into(), call.json()?).await?)
}

async fn test_new_instance(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.test_new_instance(call.json()?).await?)
}

async fn revoke_sessions(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    let revoked = admin.revoke_instance_sessions(&call.at("id").into()).await?;
    json(json!({ "revoked": revoked }))
}

pub fn hook_routes() -> Vec<Route> {
    let hooks = "/v1/admin/hooks";
    let hook = "/v1/admin/hooks/{id}";
    vec![
        get(hooks, "List hooks, in the order in which they run", list_hooks).gives_page::<HookView>(),
        post(hooks, "Create a hook", create::<HookRecord>).takes::<Hook>().gives::<HookView>().status(201),
        get(hook, "Read a hook", read::<HookRecord>).gives::<HookView>(),
        patch(hook, "Change or disable a hook", change::<HookRecord>).takes::<Hook>().gives::<HookView>(),
        delete(hook, "Delete a hook", remove::<HookRecord>),
        post(&format!("{hook}/test"), "Test a hook, or a change of it that is not saved", test_hook)
            .takes::<Hook>()
            .gives::<ConnectionTest>(),
        post("/v1/admin/hook-tests", "Test a hook without creating it", test_new_hook)
            .takes::<Hook>()
            .gives::<ConnectionTest>(),
    ]
}

async fn list_hooks(_: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.list_hooks().await?))
}

async fn test_hook(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.test_hook(&call.at("id").into(), call.json()?).await?)
}

async fn test_new_hook(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.test_new_hook(call.json()?).await?)
}

pub fn listener_routes(prefix: &str) -> Vec<Route> {
    let listeners = format!("{prefix}/listeners");
    let listener = format!("{listeners}/{{id}}");
    vec![
        get(&listeners, "List listeners", list::<ListenerRecord>).query::<Listing>().gives_page::<ListenerView>(),
        post(&listeners, "Create a listener", create::<ListenerRecord>)
            .takes::<Listener>()
            .gives::<ListenerView>()
            .status(201),
        get(&listener, "Read a listener", read::<ListenerRecord>).gives::<ListenerView>(),
        patch(&listener, "Change or disable a listener", change::<ListenerRecord>)
            .takes::<Listener>()
            .gives::<ListenerView>(),
        delete(&listener, "Delete a listener with its backlog", remove::<ListenerRecord>),
        post(&format!("{listener}/test"), "Test a listener, or a change of it that is not saved", test_listener)
            .takes::<Listener>()
            .gives::<ConnectionTest>(),
        post(&format!("{prefix}/listener-tests"), "Test a listener without creating it", test_new_listener)
            .takes::<Listener>()
            .gives::<ConnectionTest>(),
    ]
}

async fn test_listener(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.test_listener(&call.at("id").into(), call.json()?).await?)
}

async fn test_new_listener(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.test_new_listener(call.json()?).await?)
}

pub fn sender_routes(prefix: &str) -> Vec<Route> {
    let senders = format!("{prefix}/senders");
    let sender = format!("{senders}/{{id}}");
    vec![
        get(&senders, "List senders", list::<SenderRecord>).query::<Listing>().gives_page::<SenderView>(),
        post(&senders, "Create a sender", create::<SenderRecord>).takes::<Sender>().gives::<SenderView>().status(201),
        get(&sender, "Read a sender", read::<SenderRecord>).gives::<SenderView>(),
        patch(&sender, "Change or disable a sender", change::<SenderRecord>).takes::<Sender>().gives::<SenderView>(),
        delete(&sender, "Delete a sender", remove::<SenderRecord>),
        post(&format!("{sender}/test"), "Test a sender, or a change of it that is not saved", test_sender)
            .takes::<Sender>()
            .gives::<ConnectionTest>(),
        post(&format!("{prefix}/sender-tests"), "Test a sender without creating it", test_new_sender)
            .takes::<Sender>()
            .gives::<ConnectionTest>(),
    ]
}

async fn test_sender(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.test_sender(&call.at("id").into(), call.json()?).await?)
}

async fn test_new_sender(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.test_new_sender(call.json()?).await?)
}
