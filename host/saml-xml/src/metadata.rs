//! Reading metadata (SAML Metadata 2.3 and 2.4).
//!
//! It is trusted for where it came from, so a signature on it is not checked. Its URLs are only known to be HTTP or
//! HTTPS: the caller applies its own rules to them.

use crate::ns::{DSIG, METADATA, PROTOCOL};
use crate::{Certificate, Document, Error, Node, Result, binding, parse_boolean, parse_time};

/// Each may cost a signature check for every message.
const MAX_CERTIFICATES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Binding {
    Redirect,
    Post,
}

/// Endpoints with other bindings are left out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub binding: Binding,
    pub location: String,
    pub response_location: Option<String>,
    pub index: Option<u16>,
    pub is_default: Option<bool>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IdentityProvider {
    pub entity_id: String,
    /// The earliest of those on the role and around it, in seconds since 1970.
    pub valid_until: Option<i64>,
    /// At least one.
    pub signing_certificates: Vec<Certificate>,
    /// At least one.
    pub sign_in: Vec<Endpoint>,
    pub sign_out: Vec<Endpoint>,
    pub name_id_formats: Vec<String>,
    pub wants_signed_requests: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServiceProvider {
    pub entity_id: String,
    pub valid_until: Option<i64>,
    pub signing_certificates: Vec<Certificate>,
    pub encryption_certificates: Vec<Certificate>,
    /// Those with the POST binding: at least one, and the default first.
    pub assertion_consumers: Vec<Endpoint>,
    pub sign_out: Vec<Endpoint>,
    pub name_id_formats: Vec<String>,
    pub signs_requests: bool,
    pub wants_signed_assertions: bool,
}

impl IdentityProvider {
    /// `entity_id` picks one of several entities. Without it, the document must describe just one provider.
    pub fn parse(xml: &str, entity_id: Option<&str>) -> Result<Self> {
        let document = Document::parse(xml)?;
        let role = Role::find(&document, "IDPSSODescriptor", entity_id)?;
        let signing_certificates = role.certificates("signing")?;
        if signing_certificates.is_empty() {
            return Err(Error::Missing("a signing certificate"));
        }
        let sign_in = role.endpoints("SingleSignOnService")?;
        if sign_in.is_empty() {
            return Err(Error::Missing("a SingleSignOnService with the Redirect or POST binding"));
        }
        Ok(Self {
            entity_id: role.entity_id.to_owned(),
            valid_until: role.valid_until,
            signing_certificates,
            sign_in,
            sign_out: role.endpoints("SingleLogoutService")?,
            name_id_formats: role.name_id_formats(),
            wants_signed_requests: role.flag("WantAuthnRequestsSigned")?,
        })
    }
}

impl ServiceProvider {
    /// `entity_id` picks one of several entities. Without it, the document must describe just one app.
    pub fn parse(xml: &str, entity_id: Option<&str>) -> Result<Self> {
        let document = Document::parse(xml)?;
        let role = Role::find(&document, "SPSSODescriptor", entity_id)?;
        let mut assertion_consumers = role.endpoints("AssertionConsumerService")?;
        assertion_consumers.retain(|endpoint| endpoint.binding == Binding::Post);
        if assertion_consumers.is_empty() {
            return Err(Error::Missing("an AssertionConsumerService with the POST binding"));
        }
        // SAML Metadata 2.2.3.
        assertion_consumers.sort_by_key(|endpoint| match endpoint.is_default {
            Some(true) => 0,
            None => 1,
            Some(false) => 2,
        });
        Ok(Self {
            entity_id: role.entity_id.to_owned(),
            valid_until: role.valid_until,
            signing_certificates: role.certificates("signing")?,
            encryption_certificates: role.certificates("encryption")?,
            assertion_consumers,
            sign_out: role.endpoints("SingleLogoutService")?,
            name_id_formats: role.name_id_formats(),
            signs_requests: role.flag("AuthnRequestsSigned")?,
            wants_signed_assertions: role.flag("WantAssertionsSigned")?,
        })
    }
}

struct Role<'a> {
    node: Node<'a>,
    entity_id: &'a str,
    valid_until: Option<i64>,
}

impl<'a> Role<'a> {
    fn find(document: &'a Document, name: &'static str, entity_id: Option<&str>) -> Result<Self> {
        let mut roles = Vec::new();
        collect_roles(document.root(), name, None, &mut roles)?;
        if let Some(entity_id) = entity_id {
            roles.retain(|role| role.entity_id == entity_id);
        }
        if roles.len() > 1 {
            return Err(Error::Repeated(name));
        }
        let role = roles.pop().ok_or(Error::Missing(name))?;
        // SAML Metadata 2.2.1.
        if role.entity_id.is_empty() || role.entity_id.len() > 1024 {
            return Err(Error::Invalid("entityID"));
        }
        Ok(role)
    }

    /// A key with no `use` is for both.
    fn certificates(&self, purpose: &str) -> Result<Vec<Certificate>> {
        let mut certificates = Vec::new();
        for key in self.node.children(METADATA, "KeyDescriptor") {
            if key.attribute("use").is_some_and(|stated| stated != purpose) {
                continue;
            }
            for data in key.child(DSIG, "KeyInfo")?.children(DSIG, "X509Data") {
                // Any further ones are its chain, and an authority's key must not count as the provider's.
                let Some(first) = data.children(DSIG, "X509Certificate").next() else { continue };
                let certificate = Certificate::parse(&first.text())?;
                if !certificates.contains(&certificate) {
                    certificates.push(certificate);
                }
                if certificates.len() > MAX_CERTIFICATES {
                    return Err(Error::TooMany("certificates"));
                }
            }
        }
        Ok(certificates)
    }

    fn endpoints(&self, name: &'static str) -> Result<Vec<Endpoint>> {
        let mut endpoints = Vec::new();
        for node in self.node.children(METADATA, name) {
            let binding = match node.required_attribute("Binding")?.trim_ascii() {
                binding::REDIRECT => Binding::Redirect,
                binding::POST => Binding::Post,
                _ => continue,
            };
            let index = node.attribute("index").map(str::parse).transpose().map_err(|_| Error::Invalid("index"))?;
            endpoints.push(Endpoint {
                binding,
                location: web_url(node.required_attribute("Location")?)?,
                response_location: node.attribute("ResponseLocation").map(web_url).transpose()?,
                index,
                is_default: node.attribute("isDefault").map(parse_boolean).transpose()?,
            });
        }
        Ok(endpoints)
    }

    fn name_id_formats(&self) -> Vec<String> {
        self.node.children(METADATA, "NameIDFormat").map(|format| format.text().trim().to_owned()).collect()
    }

    fn flag(&self, name: &str) -> Result<bool> {
        self.node.attribute(name).map_or(Ok(false), parse_boolean)
    }
}

fn collect_roles<'a>(node: Node<'a>, name: &'static str, outer: Option<i64>, roles: &mut Vec<Role<'a>>) -> Result<()> {
    if node.is(METADATA, "EntitiesDescriptor") {
        let until = valid_until(node, outer)?;
        for child in node.elements() {
            collect_roles(child, name, until, roles)?;
        }
    } else if node.is(METADATA, "EntityDescriptor") {
        let entity_id = node.required_attribute("entityID")?.trim_ascii();
        let until = valid_until(node, outer)?;
        for role in node.children(METADATA, name).filter(|role| speaks_saml_2(*role)) {
            roles.push(Role { node: role, entity_id, valid_until: valid_until(role, until)? });
        }
    }
    Ok(())
}

fn speaks_saml_2(role: Node<'_>) -> bool {
    let protocols = role.attribute("protocolSupportEnumeration").unwrap_or_default();
    protocols.split_ascii_whitespace().any(|protocol| protocol == PROTOCOL)
}

fn valid_until(node: Node<'_>, outer: Option<i64>) -> Result<Option<i64>> {
    let own = node.attribute("validUntil").map(parse_time).transpose()?;
    Ok(own.into_iter().chain(outer).min())
}

/// A location becomes a form's action or a redirect, where `javascript:` would run.
fn web_url(text: &str) -> Result<String> {
    let url = text.trim_ascii();
    let scheme = url.split_once("://").map_or("", |(scheme, _)| scheme).to_ascii_lowercase();
    if !matches!(scheme.as_str(), "http" | "https") || url.contains(char::is_control) {
        return Err(Error::Invalid("an endpoint's Location"));
    }
    Ok(url.to_owned())
}
