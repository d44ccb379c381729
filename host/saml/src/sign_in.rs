//! Beginning a sign-in for an app, at its request (SAML Profiles §4.1.4.1) or without one (§4.1.5).

use mortise_identity::assertions::{self, AssertionRequest, bad_request, unknown_app};
use mortise_identity::oauth::{Destination, OAuthCompletion, Plan, Progress};
use mortise_identity::setup::ClientRecord;
use mortise_identity::signin::{self, AuthRequestOptions, Channel, Input};
use mortise_identity::{Result, Tenant, Visitor};
use mortise_model::{SamlApp, Span};
use mortise_saml_xml::{Node, binding, ns, parse_boolean};

use crate::request::{self, Body, Request, Sent};
use crate::{SECOND_FACTOR_CONTEXT, SIGN_IN_PATH};

const ACS_INDEX: &str = "AssertionConsumerServiceIndex";

/// SAML Core §3.4.1. `NameIDPolicy` is not read: libraries send a default there, and the app's settings decide.
struct AuthnRequest {
    acs_url: Option<String>,
    acs_index: Option<u16>,
    wants_post: bool,
    forces_authentication: bool,
    is_passive: bool,
    asks_for_second_factor: bool,
}

impl Body for AuthnRequest {
    const NAME: &'static str = "AuthnRequest";
    const PATH: &'static str = SIGN_IN_PATH;

    fn read(root: Node<'_>) -> mortise_saml_xml::Result<Self> {
        let flag = |name: &str| root.attribute(name).map_or(Ok(false), parse_boolean);

        // The most wanted context comes first (§3.3.2.2.1).
        let mut first_context = None;
        if let Some(requested) = root.optional_child(ns::PROTOCOL, "RequestedAuthnContext")? {
            first_context = requested.children(ns::ASSERTION, "AuthnContextClassRef").next().map(Node::text);
        }
        let acs_index = root.attribute(ACS_INDEX).map(|index| index.trim().parse::<u16>()).transpose();
        Ok(Self {
            acs_url: root.attribute("AssertionConsumerServiceURL").map(str::to_owned),
            acs_index: acs_index.map_err(|_| mortise_saml_xml::Error::Invalid(ACS_INDEX))?,
            wants_post: root.attribute("ProtocolBinding").is_none_or(|name| name == binding::POST),
            forces_authentication: flag("ForceAuthn")?,
            is_passive: flag("IsPassive")?,
            asks_for_second_factor: first_context.is_some_and(|context| context.trim() == SECOND_FACTOR_CONTEXT),
        })
    }
}

/// An error that this returns is shown to the person. Nothing is sent to an address that the app has not registered.
pub async fn sign_in(tenant: &Tenant, sent: Sent<'_>, visitor: &Visitor) -> Result<Progress> {
    let Request { client, app, id, relay_state, body } = request::read::<AuthnRequest>(tenant, sent)?;
    if !body.wants_post {
        return Err(bad_request("its ProtocolBinding is not HTTP-POST"));
    }

    let mut options = AuthRequestOptions {
        silent: body.is_passive,
        second_factor: body.asks_for_second_factor,
        ..AuthRequestOptions::default()
    };
    if body.forces_authentication {
        options.max_age = Some(Span::ZERO);
        options.prompt_login = true;
    }
    let request = AssertionRequest {
        acs_url: requested_acs_url(app, &body)?,
        in_response_to: Some(id),
        relay_state,
        is_signed: app.certificates.is_some(),
        is_passive: body.is_passive,
        asks_for_second_factor: body.asks_for_second_factor,
    };
    begin(tenant, client, request, options, visitor).await
}

/// Anyone can link here, so the link decides neither where the assertion goes nor its `RelayState`.
pub async fn launch(tenant: &Tenant, client_id: &str, visitor: &Visitor) -> Result<Progress> {
    let client = &tenant.setup.client(client_id).ok_or_else(unknown_app)?.value;
    let app = client.saml.as_deref().ok_or_else(unknown_app)?;
    let request = AssertionRequest {
        acs_url: default_acs_url(app),
        in_response_to: None,
        relay_state: app.relay_state.clone(),
        is_signed: false,
        is_passive: false,
        asks_for_second_factor: false,
    };
    begin(tenant, client, request, AuthRequestOptions::default(), visitor).await
}

/// SAML Core §3.4.1 allows a URL or an index. Some apps send both, and the URL is the more exact.
fn requested_acs_url(app: &SamlApp, request: &AuthnRequest) -> Result<String> {
    match (&request.acs_url, request.acs_index) {
        (Some(url), _) => Ok(url.clone()),
        (None, Some(index)) => app.acs_url_at(index).cloned().ok_or_else(|| {
            bad_request(&format!("its {ACS_INDEX} {index} names none of the client's `acs_urls`; see `acs_indexes`"))
        }),
        (None, None) => Ok(default_acs_url(app)),
    }
}

fn default_acs_url(app: &SamlApp) -> String {
    app.acs_urls.first().cloned().unwrap_or_default()
}

async fn begin(
    tenant: &Tenant,
    client: &ClientRecord,
    request: AssertionRequest,
    options: AuthRequestOptions,
    visitor: &Visitor,
) -> Result<Progress> {
    request.check(client)?;
    let mut asked = client.whole_grant();
    asked.scopes = assertions::scopes_of(client);

    let mut plan = Plan::new(Channel::Pages, OAuthCompletion::new(Destination::Assertion(request), Some(asked)));
    plan.options = options;
    Box::pin(signin::begin(tenant, plan, Input::None, visitor)).await
}
