//! Who may call a route. Every handler takes one of these, so no route is open unless it says [`Anyone`].

use std::sync::Arc;

use mortise_identity::oauth::Parameters;
use mortise_identity::setup::{ClientRecord, Defined};
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, text};
use mortise_model::{permission, scope};

use super::{Call, cookies};

pub trait Guard: Sized + Send + 'static {
    /// Its name in the OpenAPI document's security schemes; none for a public route.
    const SCHEME: Option<&str>;

    fn admit(call: &Call) -> impl Future<Output = Result<Self>> + Send;
}

pub fn missing_token() -> Error {
    ErrorKind::MissingToken.because(text!("This needs an access token."))
}

/// A public route. Whatever it checks, such as a password or a mailed token, is in the request itself.
pub struct Anyone;

impl Guard for Anyone {
    const SCHEME: Option<&str> = None;

    async fn admit(_: &Call) -> Result<Self> {
        Ok(Self)
    }
}

/// Any access token, as Bearer or in its cookie. The handler checks it.
pub struct Presented(pub String);

impl Guard for Presented {
    const SCHEME: Option<&str> = Some("token");

    async fn admit(call: &Call) -> Result<Self> {
        if let Some(token) = call.authorization("Bearer") {
            return Ok(Self(token.to_owned()));
        }
        let token = cookies::Kind::Access.read(&call.tenant, &call.head.headers).ok_or_else(missing_token)?;
        if !call.head.method.is_safe() {
            call.require_own_origin(&call.tenant.settings().app.allowed_origins)?;
        }
        Ok(Self(token))
    }
}

/// A user, with a token of scope `login`.
pub struct User(pub Caller);

impl Guard for User {
    const SCHEME: Option<&str> = Some("login");

    async fn admit(call: &Call) -> Result<Self> {
        let caller = call.tenant.caller(&Presented::admit(call).await?.0, scope::LOGIN, call.visitor.clone()).await?;
        call.note_subject(&caller.subject);
        caller.person()?;
        Ok(Self(caller))
    }
}

/// A Bearer token of scope `admin`, whose holder may manage something. Each operation checks for what it needs.
pub struct Admin(pub Caller);

impl Guard for Admin {
    const SCHEME: Option<&str> = Some("admin");

    async fn admit(call: &Call) -> Result<Self> {
        let token = call.authorization("Bearer").ok_or_else(missing_token)?;
        let caller = call.tenant.caller(token, scope::ADMIN, call.visitor.clone()).await?;
        call.note_subject(&caller.subject);
        let may_manage = caller.rights.is_operator()
            || permission::BUILT_IN.iter().any(|name| caller.rights.permissions.contains(*name));
        ErrorKind::Forbidden.unless(may_manage, text!("This involves permissions that you do not hold."))?;
        Ok(Self(caller))
    }
}

/// A client that has authenticated, or a public one that has named itself, with its form.
pub struct Client(pub Arc<Defined<ClientRecord>>, pub Parameters);

impl Client {
    async fn of(call: &Call, parameters: Parameters) -> Result<Self> {
        let client = call.tenant.authenticate_client(call.authorization("Basic"), &parameters).await?;
        call.note_subject(&client.id);
        Ok(Self(client.clone(), parameters))
    }
}

impl Guard for Client {
    const SCHEME: Option<&str> = Some("client");

    async fn admit(call: &Call) -> Result<Self> {
        Self::of(call, call.form()?).await
    }
}

/// The same, with a form or JSON.
pub struct FlowClient(pub Client);

impl Guard for FlowClient {
    const SCHEME: Option<&str> = Client::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        Client::of(call, call.form_or_json()?).await.map(Self)
    }
}

/// A public route of the tenant API, which exists only at the root and only if it is switched on.
pub struct TenantApi;

impl Guard for TenantApi {
    const SCHEME: Option<&str> = None;

    async fn admit(call: &Call) -> Result<Self> {
        if call.app.keys().tenant_api.enabled && call.tenant.id().is_default() {
            Ok(Self)
        } else {
            Err(super::front::no_such_route())
        }
    }
}

/// A tenant of the tenant API, by its own token.
pub struct ApiTenant(pub Tenant);

impl Guard for ApiTenant {
    const SCHEME: Option<&str> = Some("tenant");

    async fn admit(call: &Call) -> Result<Self> {
        TenantApi::admit(call).await?;
        call.app.core.api_tenant_of(call.authorization("Bearer").ok_or_else(missing_token)?).await.map(Self)
    }
}
