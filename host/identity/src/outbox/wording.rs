//! An operator's own wording of mails.

use std::collections::HashMap;

use crate::messages::{Locale, fill};

/// What every template may use: the tenant's name, and the built-in subject and text.
const COMMON: [&str; 3] = ["name", "subject", "text"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum MailKind {
    Invitation,
    ResetPassword,
    ConfirmAddress,
    AlreadyRegistered,
    AddressChanged,
    Plugin,
}

impl MailKind {
    const NAMED: [(&str, Self); 6] = [
        ("invitation", Self::Invitation),
        ("reset-password", Self::ResetPassword),
        ("confirm-address", Self::ConfirmAddress),
        ("already-registered", Self::AlreadyRegistered),
        ("address-changed", Self::AddressChanged),
        ("plugin", Self::Plugin),
    ];

    /// Its own placeholders. Without the first, or `{text}`, the mail would be of no use.
    fn placeholders(self) -> &'static [&'static str] {
        match self {
            Self::Invitation => &["link"],
            Self::ResetPassword => &["link", "minutes"],
            Self::ConfirmAddress => &["code", "minutes", "link"],
            Self::AlreadyRegistered => &[],
            Self::AddressChanged => &["email"],
            Self::Plugin => &["text"],
        }
    }
}

/// Subjects and bodies, by kind and language tag. An empty tag stands for any language.
#[derive(Default)]
pub struct MailTemplates(HashMap<(MailKind, &'static str), (String, String)>);

impl MailTemplates {
    /// Takes a file such as `invitation.txt` or `invitation.de.txt`: a subject, an empty line and a body.
    pub fn add(&mut self, file_name: &str, content: &str) -> Result<(), String> {
        let key = key_of(file_name).ok_or_else(|| {
            let names = MailKind::NAMED.map(|(name, _)| name).join(", ");
            format!("must be called NAME.txt, NAME.en.txt, NAME.de.txt or NAME.fr.txt, with one of these: {names}")
        })?;
        let content = content.replace("\r\n", "\n");
        let parts = content.split_once("\n\n").filter(|(subject, _)| !subject.is_empty() && !subject.contains('\n'));
        let (subject, body) =
            parts.ok_or("must have a subject on its first line, then an empty line, then the body")?;

        let own = key.0.placeholders();
        let mut used = content.split('{').skip(1).filter_map(|piece| piece.split_once('}')).map(|(name, _)| name);
        if let Some(unknown) = used.find(|name| !COMMON.contains(name) && !own.contains(name)) {
            return Err(format!("has {{{unknown}}}, which is not a placeholder of this mail"));
        }
        if let Some(needed) = own.first()
            && !body.contains(&format!("{{{needed}}}"))
            && !body.contains("{text}")
        {
            return Err(format!("must have {{{needed}}} in its body"));
        }
        self.0.insert(key, (subject.to_owned(), body.to_owned()));
        Ok(())
    }

    /// The subject and the body, if the operator has worded this mail.
    pub(super) fn word(&self, kind: MailKind, locale: Locale, given: &[(&str, String)]) -> Option<(String, String)> {
        let (subject, body) = self.0.get(&(kind, locale.tag())).or_else(|| self.0.get(&(kind, "")))?;
        // The first of a name counts, so these fill only what this one mail lacks, such as a link.
        let mut arguments = given.to_vec();
        arguments.extend(kind.placeholders().iter().map(|name| (*name, String::new())));
        Some((fill(subject, &arguments), fill(body, &arguments)))
    }
}

fn key_of(file_name: &str) -> Option<(MailKind, &'static str)> {
    let stem = file_name.strip_suffix(".txt")?;
    let (name, tag) = match stem.split_once('.') {
        Some((name, tag)) => (name, Locale::ALL.map(Locale::tag).into_iter().find(|known| *known == tag)?),
        None => (stem, ""),
    };
    MailKind::NAMED.into_iter().find(|(known, _)| *known == name).map(|(_, kind)| (kind, tag))
}

#[cfg(test)]
mod tests;
