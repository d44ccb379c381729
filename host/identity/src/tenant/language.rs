//! What a tenant's providers are called in each of its languages.

use mortise_model::Instance;

use crate::messages::Translator;
use crate::setup::Setup;

/// What people call a provider. `name` is its [`Instance::display_name`]: its own name, or else its id.
pub(super) fn provider_name(setup: &Setup, translator: &Translator<'_>, name: &str) -> String {
    if let Some(instance) = setup.instances.get(name)
        && goes_by_its_plugin(setup, instance)
        && let Some(readable) = translator.name_for_plugin(&instance.plugin)
    {
        return readable.to_owned();
    }
    translator.wording(name).to_owned()
}

/// Several unnamed instances of one plugin keep their ids, so that people can tell them apart.
fn goes_by_its_plugin(setup: &Setup, instance: &Instance) -> bool {
    if instance.name.is_some() {
        return false;
    }
    if instance.id.as_str() == instance.plugin {
        return true;
    }
    let unnamed = setup.instances.values().filter(|other| other.name.is_none() && other.plugin == instance.plugin);
    unnamed.count() == 1
}
