//! An operator's templates, which replace the built-in wording of mails.

use std::collections::HashMap;

use mortise_model::Locale;

use crate::messages::{fill, placeholders_in};

/// The placeholders that every template may use: the tenant's name, and the built-in subject and text.
const COMMON_PLACEHOLDERS: [&str; 3] = ["name", "subject", "text"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum MailKind {
    Invitation,
    OrganizationInvitation,
    ResetPassword,
    ConfirmAddress,
    AlreadyRegistered,
    AddressChanged,
    AddressRemoved,
    SignInChanged,
    Plugin,
}

impl MailKind {
    const ALL: [Self; 9] = [
        Self::Invitation,
        Self::OrganizationInvitation,
        Self::ResetPassword,
        Self::ConfirmAddress,
        Self::AlreadyRegistered,
        Self::AddressChanged,
        Self::AddressRemoved,
        Self::SignInChanged,
        Self::Plugin,
    ];

    /// The name in a template's file name.
    fn name(self) -> &'static str {
        match self {
            Self::Invitation => "invitation",
            Self::OrganizationInvitation => "organization-invitation",
            Self::ResetPassword => "reset-password",
            Self::ConfirmAddress => "confirm-address",
            Self::AlreadyRegistered => "already-registered",
            Self::AddressChanged => "address-changed",
            Self::AddressRemoved => "address-removed",
            Self::SignInChanged => "sign-in-changed",
            Self::Plugin => "plugin",
        }
    }

    /// Its own placeholders. The mail is of no use without the first, so a body must have that or `{text}`.
    fn placeholders(self) -> &'static [&'static str] {
        match self {
            Self::Invitation => &["link"],
            Self::OrganizationInvitation => &["link", "organization"],
            Self::ResetPassword => &["link", "minutes"],
            Self::ConfirmAddress => &["code", "minutes", "link"],
            Self::AlreadyRegistered | Self::AddressRemoved => &[],
            Self::AddressChanged => &["email"],
            Self::SignInChanged => &["text", "link"],
            Self::Plugin => &["text"],
        }
    }
}

struct Template {
    subject: String,
    body: String,
}

impl Template {
    fn parse(kind: MailKind, content: &str) -> Result<Self, String> {
        let content = content.replace("\r\n", "\n");
        let (subject, body) = match content.split_once("\n\n") {
            Some((subject, body)) if !subject.is_empty() && !subject.contains('\n') => (subject, body),
            _ => return Err("must have a subject on its first line, then an empty line, then the body".to_owned()),
        };

        for name in placeholders_in(&content) {
            if !COMMON_PLACEHOLDERS.contains(&name) && !kind.placeholders().contains(&name) {
                return Err(format!("has {{{name}}}, which is not a placeholder of this mail"));
            }
        }
        if let Some(required) = kind.placeholders().first()
            && !body.contains(&format!("{{{required}}}"))
            && !body.contains("{text}")
        {
            return Err(format!("must have {{{required}}} in its body"));
        }
        Ok(Self { subject: subject.to_owned(), body: body.to_owned() })
    }
}

/// Templates by kind and language. One without a language serves all.
#[derive(Default)]
pub struct MailTemplates(HashMap<(MailKind, Option<Locale>), Template>);

impl MailTemplates {
    /// Adds a file such as `invitation.txt` or `invitation.de.txt`: a subject, an empty line and a body.
    pub fn add(&mut self, file_name: &str, content: &str) -> Result<(), String> {
        let Some((kind, language)) = parse_file_name(file_name) else {
            let names = MailKind::ALL.map(MailKind::name).join(", ");
            return Err(format!("must be called NAME.txt or NAME.LANGUAGE.txt, with one of these: {names}"));
        };
        self.0.insert((kind, language), Template::parse(kind, content)?);
        Ok(())
    }

    /// The subject and the body, if there is a template for this mail.
    pub(crate) fn render(&self, kind: MailKind, locale: Locale, given: &[(&str, String)]) -> Option<(String, String)> {
        let in_language = locale.with_fallbacks().find_map(|language| self.0.get(&(kind, Some(language))));
        let template = in_language.or_else(|| self.0.get(&(kind, None)))?;

        // A placeholder for which this mail has no value, such as a link, becomes empty. `fill` takes the first
        // argument of each name, so these hide none that was given.
        let mut arguments = given.to_vec();
        for name in kind.placeholders() {
            arguments.push((name, String::new()));
        }
        Some((fill(&template.subject, &arguments), fill(&template.body, &arguments)))
    }
}

/// The kind and the language that a file name stands for.
fn parse_file_name(file_name: &str) -> Option<(MailKind, Option<Locale>)> {
    let stem = file_name.strip_suffix(".txt")?;
    let (name, language) = match stem.split_once('.') {
        Some((name, tag)) => (name, Some(Locale::of_whole_tag(tag)?)),
        None => (stem, None),
    };
    let kind = MailKind::ALL.into_iter().find(|kind| kind.name() == name)?;
    Some((kind, language))
}

#[cfg(test)]
mod tests;
