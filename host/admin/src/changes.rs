//! What has changed in a record of the set-up, and which of its fields are secret.

use mortise_identity::Core;
use mortise_identity::setup::{ClientRecord, Definition, Definitions, PluginRecord, Setup};
use mortise_model::{BindsPlugin, FieldChanges, PluginBinding};
use serde::Serialize;
use serde_json::{Value, json};

/// For a record that holds no secret.
pub(crate) fn of_plain<T: Serialize>(old: &T, new: &T) -> FieldChanges {
    FieldChanges::between(&json!(old), &json!(new), &[])
}

pub(crate) fn of_client(old: &ClientRecord, new: &ClientRecord) -> FieldChanges {
    // A key set that an earlier release has stored may have private parts.
    let secrets = ["secrets", "access_token_secret", "jwks"].map(str::to_owned);
    FieldChanges::between(&client_fields(old), &client_fields(new), &secrets)
}

fn client_fields(record: &ClientRecord) -> Value {
    let mut fields = json!(record.client);
    fields["secrets"] = json!(record.secrets);
    fields["access_token_secret"] = json!(record.shared_key);
    fields
}

/// For a record that binds a plugin. A key that is secret in either state is hidden.
pub(crate) fn of_binding<V: BindsPlugin + Serialize>(core: &Core, old: &V, new: &V) -> FieldChanges {
    let mut secrets = secret_fields(core, old.binding());
    secrets.extend(secret_fields(core, new.binding()));
    FieldChanges::between(&json!(old), &json!(new), &secrets)
}

/// Without the plugin, any key may be a secret.
fn secret_fields(core: &Core, binding: PluginBinding<'_>) -> Vec<String> {
    let keys = core.plugins.lineup(binding.plugin).secret_keys(binding.config);
    keys.into_iter().map(|key| format!("config.{key}")).collect()
}

/// What applying the configuration file has changed.
pub(crate) fn of_setup(core: &Core, old: &Setup, new: &Setup) -> FieldChanges {
    let mut changes = of_plain(&old.record, &new.record);
    changes.add("clients", of_each(&old.clients, &new.clients, of_client));
    changes.add("roles", of_each(&old.roles, &new.roles, of_plain));
    changes.add("groups", of_each(&old.groups, &new.groups, of_plain));
    changes.add("instances", of_bindings(core, &old.instances, &new.instances));
    changes.add("hooks", of_bindings(core, &old.hooks, &new.hooks));
    changes.add("listeners", of_bindings(core, &old.listeners, &new.listeners));
    changes.add("senders", of_bindings(core, &old.senders, &new.senders));
    changes.add("ims", of_bindings(core, &old.ims, &new.ims));
    changes
}

fn of_bindings<K: PluginRecord>(core: &Core, old: &Definitions<K>, new: &Definitions<K>) -> FieldChanges {
    of_each(old, new, |before: &K, after: &K| of_binding(core, before.value(), after.value()))
}

/// The file deletes nothing: what it no longer declares is changed.
fn of_each<T: Definition>(
    old: &Definitions<T>,
    new: &Definitions<T>,
    compare: impl Fn(&T, &T) -> FieldChanges,
) -> FieldChanges {
    let mut changes = FieldChanges::default();
    for after in new.values() {
        let id = after.value.id();
        let of_record = match old.get(id) {
            Some(before) => compare(&before.value, &after.value),
            None => of_plain(&json!({}), &json!({ "id": id })),
        };
        changes.add(id, of_record);
    }
    changes
}
