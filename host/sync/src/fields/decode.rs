//! From the tracker's values to local ones.

use mortise_model::sync::{FieldValue, Synced};
use mortise_sandbox::contract::ims::{Choice, Value};

use super::text::{resembles, sanitize, without_byline};
use super::{FieldBinding, Kind, Mapper, STATUS, has_id_or_name, is_listed};

/// What the tracker holds in one field.
#[derive(Debug)]
pub(crate) struct Theirs {
    pub(crate) local: FieldValue,
    pub(crate) remote: FieldValue,
    pub(crate) original: Option<String>,
}

/// A value in the tracker's own terms: ids for choices and people. None for a kind that the engine does not know.
pub(crate) fn raw_value(value: &Value) -> Option<FieldValue> {
    Some(match value {
        Value::Empty => FieldValue::Empty,
        Value::Text(text) | Value::Date(text) => FieldValue::text(text.as_str()),
        Value::RichText(text) => FieldValue::text(text.markdown.as_str()),
        Value::Number(number) => FieldValue::number(*number),
        Value::Choices(choices) => FieldValue::set(choices.iter().map(|choice| choice.id.clone())),
        Value::Users(users) => FieldValue::set(users.iter().map(|user| user.id.clone())),
        Value::Other(_) => return None,
    })
}

impl Mapper {
    /// The people in the value must be in [`Self::people`]. `ours` is the current local value.
    pub(crate) fn decode(
        &mut self,
        binding: &FieldBinding,
        value: &Value,
        base: &Synced,
        ours: &FieldValue,
    ) -> Option<Theirs> {
        let remote = raw_value(value)?;
        let sent = base.sent.as_ref().map(|sent| &sent.local);
        let local = match (value, binding.kind) {
            (Value::Choices(choices), Kind::Named) => {
                let known = match sent {
                    Some(sent) => vec![sent, &base.local, ours],
                    None => vec![&base.local, ours],
                };
                choices.first().map(|choice| self.state_of(binding, choice, &known)).unwrap_or_default()
            }
            (Value::Choices(choices), Kind::Components) => {
                FieldValue::set(choices.iter().map(|choice| choice.name.clone()))
            }
            (Value::Choices(choices), kind) => {
                let sent: Vec<String> = sent.map(FieldValue::names).unwrap_or_default().into_iter().collect();
                let names: Vec<String> = choices.iter().map(|choice| self.name_of(binding, choice, &sent)).collect();
                if kind == Kind::Labels { FieldValue::set(names) } else { FieldValue::options(names) }
            }
            (Value::Users(users), _) => {
                FieldValue::set(users.iter().filter_map(|user| self.people.get(&user.id).cloned()))
            }
            (Value::RichText(text), _) => FieldValue::text(without_byline(&text.markdown, base.byline.as_deref())),
            _ => remote.clone(),
        };

        let original = if let Value::RichText(text) = value { text.original.clone() } else { None };
        Some(Theirs { local, remote, original })
    }

    /// Where a status stands for several states, the issue keeps the one that it has.
    fn state_of(&self, binding: &FieldBinding, choice: &Choice, known: &[&FieldValue]) -> FieldValue {
        if let Some(kept) = known.iter().find(|name| self.means(&binding.remote, choice, name.as_text())) {
            return FieldValue::clone(kept);
        }
        let table = self.table(&binding.remote);
        let listing: Vec<&String> = table.keys().filter(|name| is_listed(choice, &table[*name])).collect();
        match listing.iter().find(|name| has_id_or_name(choice, name)).or(listing.first()) {
            Some(name) => FieldValue::text(name.as_str()),
            None if binding.remote == STATUS => FieldValue::text(sanitize(&choice.name).to_lowercase()),
            None => FieldValue::text(sanitize(&choice.name)),
        }
    }

    /// A label or an option is named when it is first seen, and keeps that name. One that we have just sent keeps
    /// ours, even if the tracker has changed its spaces or its case.
    fn name_of(&mut self, binding: &FieldBinding, choice: &Choice, sent: &[String]) -> String {
        let key = |text: &str| (binding.remote.clone(), text.to_owned());
        if let Some(name) = self.names.get(&key(&choice.id)) {
            return name.clone();
        }

        let has_letters = choice.name.contains(char::is_alphanumeric);
        let is_ours =
            |name: &String| has_letters && resembles(name, &choice.name) && !self.ids.contains_key(&key(name));
        let ours = if sent.contains(&choice.name) { None } else { sent.iter().find(|&name| is_ours(name)) };
        let name = ours.cloned().unwrap_or_else(|| sanitize(&choice.name));

        self.remember(&binding.remote, &choice.id, &name);
        self.unsaved.push((binding.remote.clone(), choice.id.clone(), name.clone()));
        name
    }

    /// Whether a local state or type is one that the tracker's last known value stands for.
    pub(crate) fn stands_for(&self, binding: &FieldBinding, base: &Synced, name: &FieldValue) -> bool {
        let remote_ids = base.remote.names();
        let fits =
            |choice: &Choice| remote_ids.contains(&choice.id) && self.means(&binding.remote, choice, name.as_text());
        binding.kind == Kind::Named && self.choices(&binding.remote).iter().any(fits)
    }
}
