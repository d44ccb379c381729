//! Strategy instances and hooks, each of which binds a plugin to a configuration.

use std::sync::Arc;

use mortise_admin::{Admin, ConnectionTest, HookView, InstanceView};
use mortise_identity::Result;
use mortise_identity::setup::{HookRecord, InstanceRecord};
use mortise_model::{Hook, Instance, Listing, Page};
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
        get(&instances, "List instances", list_instances).query::<Listing>().gives_page::<InstanceView>(),
        post(&instances, "Create an instance", create_instance).takes::<Instance>().gives::<InstanceView>().status(201),
        get(&instance, "Read an instance", read_instance).gives::<InstanceView>(),
        patch(&instance, "Change or disable an instance", change_instance).takes::<Instance>().gives::<InstanceView>(),
        delete(&instance, "Delete an instance with its identities", delete_instance),
        post(&format!("{instance}/test"), "Test an instance, or a change of it that is not saved", test_instance)
            .takes::<Instance>()
            .gives::<ConnectionTest>(),
        post(&format!("{prefix}/strategy-tests"), "Test an instance without creating it", test_new_instance)
            .takes::<Instance>()
            .gives::<ConnectionTest>(),
        post(&format!("{instance}/revoke-sessions"), "End every session that an instance produced", revoke_sessions),
    ]
}

async fn list_instances(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.list::<InstanceRecord>(&call.query()?).await?)
}

async fn create_instance(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    created(admin.create::<InstanceRecord>(call.json()?).await?)
}

async fn read_instance(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.get::<InstanceRecord>(call.at("id")).await?)
}

async fn change_instance(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    json(admin.change::<InstanceRecord>(call.at("id"), call.json()?).await?)
}

async fn delete_instance(call: Arc<Call>, InTenant(admin): InTenant) -> Reply {
    no_content(admin.delete::<InstanceRecord>(call.at("id")).await?)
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
        post(hooks, "Create a hook", create_hook).takes::<Hook>().gives::<HookView>().status(201),
        get(hook, "Read a hook", read_hook).gives::<HookView>(),
        patch(hook, "Change or disable a hook", change_hook).takes::<Hook>().gives::<HookView>(),
        delete(hook, "Delete a hook", delete_hook),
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

async fn create_hook(call: Arc<Call>, admin: Admin) -> Reply {
    created(admin.create::<HookRecord>(call.json()?).await?)
}

async fn read_hook(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.get::<HookRecord>(call.at("id")).await?)
}

async fn change_hook(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.change::<HookRecord>(call.at("id"), call.json()?).await?)
}

async fn delete_hook(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.delete::<HookRecord>(call.at("id")).await?)
}

async fn test_hook(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.test_hook(&call.at("id").into(), call.json()?).await?)
}

async fn test_new_hook(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.test_new_hook(call.json()?).await?)
}
