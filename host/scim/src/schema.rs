//! The attributes of users and groups (RFC 7643 §4).

use mortise_model::ScimKind;

use crate::AttributePath;

pub(crate) const USER: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
pub(crate) const GROUP: &str = "urn:ietf:params:scim:schemas:core:2.0:Group";
pub(crate) const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Type {
    Text,
    Boolean,
    DateTime,
    Binary,
    /// With what it refers to.
    Reference(&'static str),
    Complex,
}

#[derive(Clone, Copy)]
pub(crate) struct Attribute {
    pub name: &'static str,
    pub kind: Type,
    pub parts: Attributes,
    pub is_list: bool,
    pub is_required: bool,
    pub is_read_only: bool,
    pub is_case_exact: bool,
    pub canonical_values: &'static [&'static str],
}

pub(crate) type Attributes = &'static [Attribute];

const fn typed(name: &'static str, kind: Type) -> Attribute {
    Attribute {
        name,
        kind,
        parts: &[],
        is_list: false,
        is_required: false,
        is_read_only: false,
        is_case_exact: false,
        canonical_values: &[],
    }
}

const fn text(name: &'static str) -> Attribute {
    typed(name, Type::Text)
}

const fn exact(name: &'static str) -> Attribute {
    Attribute { is_case_exact: true, ..text(name) }
}

const fn required(name: &'static str) -> Attribute {
    Attribute { is_required: true, ..text(name) }
}

const fn complex(name: &'static str, parts: Attributes) -> Attribute {
    Attribute { parts, ..typed(name, Type::Complex) }
}

const fn list(name: &'static str, parts: Attributes) -> Attribute {
    Attribute { is_list: true, ..complex(name, parts) }
}

const fn read_only(attribute: Attribute) -> Attribute {
    Attribute { is_read_only: true, ..attribute }
}

const PRIMARY: Attribute = typed("primary", Type::Boolean);
const LABELLED: Attributes = &[text("value"), text("display"), text("type"), PRIMARY];
const PHOTO: Attributes = &[typed("value", Type::Reference("external")), text("display"), text("type"), PRIMARY];
const CERTIFICATE: Attributes = &[typed("value", Type::Binary), text("display"), text("type"), PRIMARY];
const NAME: Attributes = &[
    text("formatted"),
    text("familyName"),
    text("givenName"),
    text("middleName"),
    text("honorificPrefix"),
    text("honorificSuffix"),
];
const ADDRESS: Attributes = &[
    text("formatted"),
    text("streetAddress"),
    text("locality"),
    text("region"),
    text("postalCode"),
    text("country"),
    text("type"),
    PRIMARY,
];
const OWN_GROUP: Attributes =
    &[read_only(exact("value")), read_only(typed("$ref", Type::Reference("Group"))), read_only(text("display"))];
const MEMBER: Attributes = &[
    exact("value"),
    typed("$ref", Type::Reference("User")),
    Attribute { canonical_values: &["User"], ..text("type") },
];
const MANAGER: Attributes = &[exact("value"), typed("$ref", Type::Reference("User")), read_only(text("displayName"))];
const META: Attributes = &[
    exact("resourceType"),
    typed("created", Type::DateTime),
    typed("lastModified", Type::DateTime),
    exact("location"),
];

pub(crate) const ENTERPRISE_ATTRIBUTES: Attributes = &[
    text("employeeNumber"),
    text("costCenter"),
    text("organization"),
    text("division"),
    text("department"),
    complex("manager", MANAGER),
];

/// An extension is held as a complex attribute that has its URN for a name, which is how it is written in JSON.
/// `password` is missing on purpose: Okta sends a made-up one.
const USER_ATTRIBUTES: Attributes = &[
    read_only(exact("id")),
    exact("externalId"),
    read_only(complex("meta", META)),
    required("userName"),
    complex("name", NAME),
    text("displayName"),
    text("nickName"),
    typed("profileUrl", Type::Reference("external")),
    text("title"),
    text("userType"),
    text("preferredLanguage"),
    text("locale"),
    text("timezone"),
    typed("active", Type::Boolean),
    list("emails", LABELLED),
    list("phoneNumbers", LABELLED),
    list("ims", LABELLED),
    list("photos", PHOTO),
    list("addresses", ADDRESS),
    read_only(list("groups", OWN_GROUP)),
    list("entitlements", LABELLED),
    list("roles", LABELLED),
    list("x509Certificates", CERTIFICATE),
    complex(ENTERPRISE, ENTERPRISE_ATTRIBUTES),
];

const GROUP_ATTRIBUTES: Attributes = &[
    read_only(exact("id")),
    exact("externalId"),
    read_only(complex("meta", META)),
    required("displayName"),
    list("members", MEMBER),
];

pub(crate) fn attributes_of(kind: ScimKind) -> Attributes {
    match kind {
        ScimKind::User => USER_ATTRIBUTES,
        ScimKind::Group => GROUP_ATTRIBUTES,
    }
}

pub(crate) fn urn_of(kind: ScimKind) -> &'static str {
    match kind {
        ScimKind::User => USER,
        ScimKind::Group => GROUP,
    }
}

/// RFC 7643 §2.1: names are not case-sensitive.
pub(crate) fn named(attributes: Attributes, name: &str) -> Option<&'static Attribute> {
    attributes.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name))
}

/// The attributes along a path, the outermost first. None if there is no such attribute.
pub(crate) fn resolve(attributes: Attributes, path: &AttributePath) -> Option<Vec<&'static Attribute>> {
    let mut chain = match &path.schema {
        Some(urn) if urn.eq_ignore_ascii_case(USER) || urn.eq_ignore_ascii_case(GROUP) => {
            vec![named(attributes, &path.name)?]
        }
        Some(urn) => match named(attributes, &format!("{urn}:{}", path.name)) {
            Some(extension) => vec![extension],
            None => in_extension(attributes, urn, &path.name)?,
        },
        None => match named(attributes, &path.name) {
            Some(attribute) => vec![attribute],
            // Entra names `manager` without its schema.
            None => in_extension(attributes, ENTERPRISE, &path.name)?,
        },
    };
    if let Some(part) = &path.part {
        let parts = chain.last()?.parts;
        chain.push(named(parts, part)?);
    }
    Some(chain)
}

fn in_extension(attributes: Attributes, urn: &str, name: &str) -> Option<Vec<&'static Attribute>> {
    let extension = named(attributes, urn)?;
    Some(vec![extension, named(extension.parts, name)?])
}
