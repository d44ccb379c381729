//! Tenants.

use std::sync::Arc;

use mortise_admin::{Admin, TenantView};
use mortise_model::{Listing, TenantRecord};

use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post};

pub fn routes() -> Vec<Route> {
    let tenants = "/v1/admin/tenants";
    let tenant = "/v1/admin/tenants/{tenant}";
    vec![
        get(tenants, "List tenants", list_tenants).query::<Listing>().gives_page::<TenantView>(),
        post(tenants, "Create a tenant", create_tenant).takes::<TenantRecord>().gives::<TenantView>().status(201),
        get(tenant, "Read a tenant", read_tenant).gives::<TenantView>(),
        patch(tenant, "Change or disable a tenant", change_tenant).takes::<TenantRecord>().gives::<TenantView>(),
        delete(tenant, "Delete a tenant with all that it holds", delete_tenant),
    ]
}

async fn list_tenants(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.list_tenants(&call.query()?).await?)
}

async fn create_tenant(call: Arc<Call>, admin: Admin) -> Reply {
    created(admin.create_tenant(call.json()?).await?)
}

async fn read_tenant(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.get_tenant(&call.at("tenant").into()).await?)
}

async fn change_tenant(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.change_tenant(&call.at("tenant").into(), call.json()?).await?)
}

async fn delete_tenant(call: Arc<Call>, admin: Admin) -> Reply {
    no_content(admin.delete_tenant(&call.at("tenant").into()).await?)
}
