//! A sign-in that ends in an assertion. This decides what is said to the app, and `mortise-saml` writes and signs it.
//!
//! Nothing is stored for an assertion but the session and the event, and it is signed after their transaction.

mod subject;

use std::sync::Arc;

use mortise_model::{Client, OrganizationId, SamlApp, Scopes, SessionId, scope};
use serde::{Deserialize, Serialize};

pub use self::subject::Subject;
use crate::crypto::constant_time_eq;
use crate::directory::organizations;
use crate::setup::{ClientRecord, SamlKeys};
use crate::signin::SignIn;
use crate::{Error, ErrorKind, Result, Tenant, saml_keys, text, tokens};

/// Where and how an app is answered. It is stored with the attempt, so the names of its fields are fixed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AssertionRequest {
    pub acs_url: String,
    /// The ID of the app's request. None if the sign-in began here.
    pub in_response_to: Option<String>,
    pub relay_state: Option<String>,
    /// Whether the request's signature was checked.
    pub is_signed: bool,
    /// Whether the person must see no page, so that every refusal goes to the app.
    pub is_passive: bool,
    /// Whether the app has asked for a second factor, and waits to be told of it.
    pub asks_for_second_factor: bool,
}

/// What the browser is to take to the app.
pub struct Answer {
    pub request: AssertionRequest,
    pub app: SamlApp,
    pub keys: Arc<SamlKeys>,
    /// Who has signed in, or why nobody has.
    pub subject: Result<Subject>,
}

pub fn unknown_app() -> Error {
    ErrorKind::InvalidRequest.because(text!("The application that sent you here is not known."))
}

/// `cause` is for whoever sets the app up, and stays in English.
pub fn bad_request(cause: &str) -> Error {
    ErrorKind::InvalidRequest.because(text!("The app's SAML request is refused: {cause}", cause = cause))
}

impl AssertionRequest {
    /// Fails unless the client, as it is now, may be answered in this way.
    pub fn check<'c>(&self, client: &'c Client) -> Result<&'c SamlApp> {
        let app = client.saml.as_deref().ok_or_else(unknown_app)?;
        if !app.acs_urls.contains(&self.acs_url) {
            return Err(bad_request("its AssertionConsumerServiceURL is not among the client's `acs_urls`"));
        }
        if self.in_response_to.is_none() && !app.idp_initiated {
            return Err(bad_request("this app must begin the sign-in itself"));
        }
        if self.in_response_to.is_some() && app.certificates.is_some() && !self.is_signed {
            return Err(bad_request("it is not signed"));
        }
        Ok(app)
    }

    pub(crate) async fn admit(
        &self,
        tenant: &Tenant,
        client: &ClientRecord,
        sign_in: &SignIn<'_>,
        scopes: &Scopes,
        organization: Option<&OrganizationId>,
    ) -> Result<Box<Answer>> {
        let app = self.check(client)?;
        let member = match organization {
            Some(id) => Some(Box::pin(organizations::admit(tenant, id, sign_in.session)).await?),
            None => None,
        };
        let claims =
            tokens::asserted_claims(tenant, client, sign_in.account, sign_in.session, scopes, member.as_ref()).await?;
        let subject = Subject::new(tenant, client, app, sign_in, &claims)?;
        self.answer(tenant, app, Ok(subject)).await
    }

    /// Tells the app that nobody has signed in.
    pub async fn refusal(&self, tenant: &Tenant, client: &Client, error: Error) -> Result<Box<Answer>> {
        let app = self.check(client)?;
        self.answer(tenant, app, Err(error)).await
    }

    async fn answer(&self, tenant: &Tenant, app: &SamlApp, subject: Result<Subject>) -> Result<Box<Answer>> {
        let keys = saml_keys::current(tenant).await?;
        Ok(Box::new(Answer { request: self.clone(), app: app.clone(), keys, subject }))
    }
}

/// The scopes of a client's assertions, for hooks and consent: those that it lists, and those of the claims it maps.
pub fn scopes_of(client: &Client) -> Scopes {
    const ABOUT_A_PERSON: [&str; 7] =
        [scope::PROFILE, scope::EMAIL, scope::ADDRESS, scope::PHONE, scope::GROUPS, scope::ROLES, scope::PERMISSIONS];

    let mut mapped = Vec::new();
    if let Some(app) = &client.saml {
        let sources = app.attributes.values().map(String::as_str).chain(app.name_id_source());
        mapped.extend(sources.map(|source| scope::of_claim(source).unwrap_or(source)));
    }
    ABOUT_A_PERSON.into_iter().filter(|name| client.scopes.has(name) || mapped.contains(name)).collect()
}

/// Names a session to one app. Nobody else can make it, so it shows that a request to sign out is that app's.
fn session_index(tenant: &Tenant, client: &Client, session: &SessionId) -> String {
    let tag = tenant.pseudonym("saml session", &format!("{}\0{session}", client.id));
    format!("{session}.{}", tag.0)
}

/// The session that an app was given this index for.
pub fn session_of_index(tenant: &Tenant, client: &Client, index: &str) -> Option<SessionId> {
    let (id, _) = index.rsplit_once('.')?;
    let session = SessionId::from(id.to_owned());
    constant_time_eq(index, &session_index(tenant, client, &session)).then_some(session)
}
