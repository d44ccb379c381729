//! From local values to what the tracker is sent.

use std::collections::{BTreeSet, HashMap};

use mortise_model::sync::{FieldValue, Issue, Sent, Synced, field};
use mortise_sandbox::contract::ims::{Choice, ImsUser, RichText, Value};

use super::text::{fit, with_byline};
use super::{Kind, Mapper, Route};

/// The tracker's people behind an issue's assignees, by local id and by their own.
pub(crate) type People = HashMap<String, ImsUser>;

/// One value, ready to be sent.
#[derive(Clone, Debug)]
pub(crate) struct Draft {
    /// As much of the local value as it carries.
    pub(crate) local: FieldValue,
    pub(crate) remote: FieldValue,
    pub(crate) before: Value,
    pub(crate) after: Value,
}

impl Draft {
    pub(crate) fn sent(&self) -> Sent {
        Sent { local: self.local.clone(), remote: self.remote.clone(), acknowledged: false }
    }
}

/// What one field has to send. Only its present value counts, so later changes supersede earlier ones.
pub(crate) enum Wanted {
    Nothing,
    Send(Box<Draft>),
    /// The tracker must first be given choices with these names.
    Choices(Vec<String>),
    /// The whole issue sends nothing, for this reason.
    Blocked(String),
}

impl Route {
    pub(crate) fn rich_text(&self, text: &str, base: &Synced) -> RichText {
        let markdown = fit(&with_byline(text, base.byline.as_deref()), self.limit, self.newlines);
        RichText { markdown, original: base.original.clone() }
    }

    /// For text, a date or a number.
    pub(crate) fn plain_draft(&self, local: &FieldValue, base: &Synced) -> Draft {
        let remote = match (local, self.kind) {
            (FieldValue::Text(_) | FieldValue::Empty, Kind::Text | Kind::RichText) => {
                FieldValue::text(self.rich_text(local.as_text(), base).markdown)
            }
            _ => local.clone(),
        };
        let value = |remote: &FieldValue| match (remote.clone(), self.kind) {
            (FieldValue::Text(markdown), Kind::RichText) => {
                Value::RichText(RichText { markdown, original: base.original.clone() })
            }
            (FieldValue::Text(date), Kind::Date) => Value::Date(date),
            (FieldValue::Text(text), _) => Value::Text(text),
            (FieldValue::Number(number), _) => Value::Number(number),
            (FieldValue::Empty | FieldValue::Set(_), _) => Value::Empty,
        };
        Draft { local: local.clone(), before: value(&base.remote), after: value(&remote), remote }
    }
}

impl Mapper {
    pub(crate) fn wanted(&self, route: &Route, issue: &Issue, base: &Synced, people: &People) -> Wanted {
        let (ours, writer) = (issue.get(&route.local), issue.writer_of(&route.local));
        let needs_offer = matches!(route.kind, Kind::Named | Kind::Components | Kind::Options);
        if *ours == base.local
            || base.sent.is_some()
            || (needs_offer && self.offer(&route.remote).is_none())
            || (!route.kind.is_set() && !self.exports(writer))
        {
            return Wanted::Nothing;
        }
        let wanted = match route.kind {
            Kind::Labels | Kind::Components | Kind::Users => self.members(route, issue, base, people),
            Kind::Named if ours.is_empty() || self.stands_for(route, base, ours) => Wanted::Nothing,
            Kind::Named => self.named(route, ours, ours.as_text(), base),
            Kind::Options => self.options(route, ours, base),
            _ => Wanted::Send(Box::new(route.plain_draft(ours, base))),
        };
        match wanted {
            Wanted::Send(draft) if draft.remote == base.remote => Wanted::Nothing,
            // Otherwise two trackers that each refuse the other's value would be offered it for ever.
            Wanted::Send(draft) if writer.undoes && base.refused.as_ref() == Some(&draft.local) => Wanted::Nothing,
            // A type is not worth holding up the rest of an issue that exists already.
            Wanted::Blocked(_) if route.local == field::TYPE => Wanted::Nothing,
            other => other,
        }
    }

    /// What a field brings to an issue's creation, which needs a title, a mapped state and, if required, a mapped type.
    pub(crate) fn wanted_at_creation(&self, route: &Route, issue: &Issue, people: &People) -> Wanted {
        let (ours, base) = (issue.get(&route.local), Synced::default());
        let is_required = self.offer(&route.remote).is_some_and(|offer| offer.required);
        match route.local.as_str() {
            field::TITLE if !self.exports(issue.writer_of(field::TITLE)) => {
                Wanted::Blocked("its title is from a project that does not relay to this one".to_owned())
            }
            field::TITLE => Wanted::Send(Box::new(route.plain_draft(ours, &base))),
            field::STATE if self.offer(&route.remote).is_some() => self.named(route, ours, ours.as_text(), &base),
            field::TYPE => {
                let name = if ours.is_empty() { self.project.default_type.as_deref() } else { Some(ours.as_text()) };
                match name.map(|name| self.named(route, &FieldValue::text(name), name, &base)) {
                    Some(Wanted::Blocked(_)) | None if !is_required => Wanted::Nothing,
                    Some(Wanted::Send(draft)) => Wanted::Send(Box::new(Draft { local: ours.clone(), ..*draft })),
                    Some(wanted) => wanted,
                    None => Wanted::Blocked("it has no type, and the project has no `default_type`".to_owned()),
                }
            }
            field::DESCRIPTION => self.wanted(route, issue, &base, people),
            _ if self.project.outgoing.contains(&route.switch) => self.wanted(route, issue, &base, people),
            _ => Wanted::Nothing,
        }
    }

    fn named(&self, route: &Route, local: &FieldValue, name: &str, base: &Synced) -> Wanted {
        match self.choice_for(&route.remote, name) {
            Some(choice) => self.draft_of(route, local.clone(), base, vec![choice.clone()]),
            None => Wanted::Blocked(format!("its {} {name:?} is not mapped to any {}", route.local, route.remote)),
        }
    }

    fn options(&self, route: &Route, ours: &FieldValue, base: &Synced) -> Wanted {
        let (mut chosen, mut missing) = (Vec::new(), Vec::new());
        for name in ours.names() {
            match self.choice_named(route, &name) {
                Some(choice) => chosen.push(choice),
                None => missing.push(name),
            }
        }
        if missing.is_empty() { self.draft_of(route, ours.clone(), base, chosen) } else { Wanted::Choices(missing) }
    }

    /// Patches the tracker's set with the members that were added or removed, as far as it can know them.
    fn members(&self, route: &Route, issue: &Issue, base: &Synced, people: &People) -> Wanted {
        let (mut local, mut held) = (base.local.names(), base.remote.names());
        let (mut new_labels, mut missing) = (Vec::new(), Vec::new());
        for member in &local ^ &issue.get(&route.local).names() {
            let writer = issue.writer_of_member(&route.local, &member);
            if !self.exports(writer) {
                continue;
            }
            let id = match route.kind {
                Kind::Users => people.get(&member).map(|person| person.id.clone()),
                _ => self.choice_named(route, &member).map(|choice| choice.id),
            };
            match (id, local.contains(&member)) {
                (Some(id), true) => {
                    held.remove(&id);
                    local.remove(&member);
                }
                (Some(id), false) => {
                    held.insert(id);
                    local.insert(member);
                }
                (None, false) if route.kind == Kind::Labels => {
                    new_labels.push(Choice { id: String::new(), name: member.clone(), extensions: Vec::new() });
                    local.insert(member);
                }
                // A component belongs to its project, so one from another is not created here.
                (None, false) if route.kind == Kind::Components && writer.project.is_none() => missing.push(member),
                (None, _) => {}
            }
        }
        if !missing.is_empty() {
            return Wanted::Choices(missing);
        }
        if route.kind != Kind::Users {
            let chosen = self.choices_with(route, &held).into_iter().chain(new_labels).collect();
            return self.draft_of(route, FieldValue::set(local), base, chosen);
        }
        let users =
            |ids: &BTreeSet<String>| Value::Users(ids.iter().filter_map(|id| people.get(id).cloned()).collect());
        let (before, after) = (users(&base.remote.names()), users(&held));
        Wanted::Send(Box::new(Draft { local: FieldValue::set(local), remote: FieldValue::set(held), before, after }))
    }

    fn draft_of(&self, route: &Route, local: FieldValue, base: &Synced, chosen: Vec<Choice>) -> Wanted {
        let id = |choice: &Choice| if choice.id.is_empty() { choice.name.clone() } else { choice.id.clone() };
        let (remote, before) = (FieldValue::set(chosen.iter().map(id)), self.choices_with(route, &base.remote.names()));
        Wanted::Send(Box::new(Draft { local, remote, before: Value::Choices(before), after: Value::Choices(chosen) }))
    }

    fn choice_named(&self, route: &Route, name: &str) -> Option<Choice> {
        match self.ids.get(&(route.remote.clone(), name.to_owned())) {
            Some(id) => Some(self.choice_with(route, id)),
            None => self.choices(&route.remote).iter().find(|choice| choice.name == name).cloned(),
        }
    }

    fn choices_with(&self, route: &Route, ids: &BTreeSet<String>) -> Vec<Choice> {
        ids.iter().map(|id| self.choice_with(route, id)).collect()
    }

    fn choice_with(&self, route: &Route, id: &str) -> Choice {
        let offered = self.choices(&route.remote).iter().find(|choice| choice.id == id);
        offered.cloned().unwrap_or_else(|| {
            let name = self.names.get(&(route.remote.clone(), id.to_owned())).map_or(id, String::as_str);
            Choice { id: id.to_owned(), name: name.to_owned(), extensions: Vec::new() }
        })
    }
}
