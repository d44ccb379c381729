//! What all requests of an app have in common: their binding, their issuer and their signature (SAML Core §3.2.1).

use mortise_identity::assertions::{bad_request, unknown_app};
use mortise_identity::setup::ClientRecord;
use mortise_identity::{Error, Result, Tenant};
use mortise_model::SamlApp;
use mortise_saml_xml::binding::{self, Kind, Redirect};
use mortise_saml_xml::{Certificate, Node, is_id, ns, verify};

use crate::certificates::{parse_all, trust};

/// SAML Bindings §3.4.3 allows 80 bytes, but apps put whole URLs there.
const MAX_RELAY_STATE_BYTES: usize = 4096;

/// A request as it arrived.
#[derive(Clone, Copy)]
pub enum Sent<'a> {
    /// The query with the sender's own escapes, which its signature covers.
    Redirect {
        query: &'a str,
    },
    Post {
        request: &'a str,
        relay_state: Option<&'a str>,
    },
}

/// A request of a known app. If that has a certificate, all but `relay_state` was read from what it has signed.
pub(crate) struct Request<'t, T> {
    pub(crate) client: &'t ClientRecord,
    pub(crate) app: &'t SamlApp,
    pub(crate) id: String,
    pub(crate) relay_state: Option<String>,
    pub(crate) body: T,
}

/// One kind of request.
pub(crate) trait Body: Sized {
    /// The name of its root element.
    const NAME: &'static str;
    /// The route that takes it.
    const PATH: &'static str;

    fn read(root: Node<'_>) -> mortise_saml_xml::Result<Self>;
}

pub(crate) fn refused(error: mortise_saml_xml::Error) -> Error {
    bad_request(&error.to_string())
}

pub(crate) fn read<'t, T: Body>(tenant: &'t Tenant, sent: Sent<'_>) -> Result<Request<'t, T>> {
    match sent {
        Sent::Redirect { query } => {
            let redirect = Redirect::parse(query).map_err(refused)?;
            if redirect.kind() != Kind::Request {
                return Err(bad_request("it has no SAMLRequest"));
            }
            let root = redirect.document().root();
            if let Some(certificates) = certificates_of_issuer(tenant, root)? {
                redirect.verify(&trust(&certificates)).map_err(refused)?;
            }
            read_trusted(tenant, root, redirect.relay_state())
        }
        Sent::Post { request, relay_state } => {
            let document = binding::decode_post_request(request).map_err(refused)?;
            let Some(certificates) = certificates_of_issuer(tenant, document.root())? else {
                return read_trusted(tenant, document.root(), relay_state);
            };
            let signed = verify(document.root(), &trust(&certificates)).map_err(refused)?;
            if issuer_of(tenant, signed.root())?.0.id != issuer_of(tenant, document.root())?.0.id {
                return Err(bad_request("its signature is another issuer's"));
            }
            read_trusted(tenant, signed.root(), relay_state)
        }
    }
}

fn issuer_of<'t>(tenant: &'t Tenant, root: Node<'_>) -> Result<(&'t ClientRecord, &'t SamlApp)> {
    let issuer = root.child(ns::ASSERTION, "Issuer").map_err(refused)?.text();
    let client = &tenant.setup.saml_client(issuer.trim()).ok_or_else(unknown_app)?.value;
    let app = client.saml.as_deref().ok_or_else(unknown_app)?;
    Ok((client, app))
}

/// None if the app need not sign.
fn certificates_of_issuer(tenant: &Tenant, root: Node<'_>) -> Result<Option<Vec<Certificate>>> {
    let (_, app) = issuer_of(tenant, root)?;
    app.certificates.as_deref().map(parse_all).transpose().map_err(refused)
}

fn read_trusted<'t, T: Body>(tenant: &'t Tenant, root: Node<'_>, relay_state: Option<&str>) -> Result<Request<'t, T>> {
    let root = root.require(ns::PROTOCOL, T::NAME).map_err(refused)?;
    let (client, app) = issuer_of(tenant, root)?;
    if root.attribute("Version") != Some("2.0") {
        return Err(bad_request("its Version is not 2.0"));
    }
    let id = root.required_attribute("ID").map_err(refused)?;
    if !is_id(id) {
        return Err(bad_request("its ID is not an XML name of at most 256 ASCII characters"));
    }

    // SAML Bindings §3.4.5.2: a signed request says where it is for, so that it is of no use at another provider.
    let own_url = tenant.url(T::PATH);
    let is_for_here = match root.attribute("Destination") {
        Some(destination) => destination.split('?').next() == Some(own_url.as_str()),
        None => app.certificates.is_none(),
    };
    if !is_for_here {
        return Err(bad_request(&format!("its Destination is not {own_url}")));
    }
    if relay_state.is_some_and(|state| state.len() > MAX_RELAY_STATE_BYTES || state.contains('\0')) {
        return Err(bad_request("its RelayState has more than 4096 bytes, or the NUL character"));
    }

    let body = T::read(root).map_err(refused)?;
    Ok(Request { client, app, id: id.to_owned(), relay_state: relay_state.map(str::to_owned), body })
}
