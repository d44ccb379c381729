//! Decides which plugin serves each name. Files come before built-in plugins, and among files the first by file name
//! wins, so that every node and every restart chooses the same one.
//!
//! A file that does not load keeps its place in that order, and then only a kept version of it may serve its name. The
//! plugin behind it may admit someone whom the file's version denies.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::names::PluginNames;
use crate::{LoadError, Plugin, PluginFile, Source};

pub(super) struct Selection {
    /// By plugin name.
    pub(super) serving: BTreeMap<String, (Source, Arc<Plugin>)>,
    /// By file name. Their errors also say which are shadowed, and which make a plugin unavailable.
    pub(super) files: BTreeMap<String, PluginFile>,
    /// The file that each plugin name belongs to, whether it loads or not.
    pub(super) owners: BTreeMap<String, String>,
}

pub(super) fn select(
    built_in: &[Arc<Plugin>],
    files: &BTreeMap<String, PluginFile>,
    remembered: &PluginNames,
) -> Selection {
    let mut selection = Selection { serving: BTreeMap::new(), files: files.clone(), owners: BTreeMap::new() };
    // The file that each plugin name belongs to.
    let mut owners: BTreeMap<String, String> = BTreeMap::new();

    for (file_name, file) in &mut selection.files {
        let Some(name) = claimed_name(file_name, remembered, built_in) else { continue };
        if let Some(owner) = owners.get(&name) {
            if file.error.is_none() {
                file.error = Some(LoadError::Shadowed(owner.clone()));
            }
            continue;
        }

        owners.insert(name.clone(), file_name.clone());
        if let Some(plugin) = &file.plugin {
            selection.serving.insert(name, (Source::File(file_name.clone()), plugin.clone()));
        } else if let Some(cause) = file.error.take() {
            file.error = Some(LoadError::Blocking { plugin: name, cause: Box::new(cause) });
        }
    }

    for plugin in built_in {
        let name = &plugin.manifest.name;
        if !owners.contains_key(name) {
            selection.serving.insert(name.clone(), (Source::BuiltIn, plugin.clone()));
        }
    }
    selection.owners = owners;
    selection
}

/// The name of the plugin that a file provided when it last loaded. A file that has never loaded claims the known
/// plugin that it is named after, if there is one.
fn claimed_name(file_name: &str, remembered: &PluginNames, built_in: &[Arc<Plugin>]) -> Option<String> {
    if let Some(name) = remembered.get(file_name) {
        return Some(name.clone());
    }

    let stem = named_after(file_name)?;
    let is_built_in = built_in.iter().any(|plugin| plugin.manifest.name == stem);
    let is_from_a_file = remembered.values().any(|name| *name == stem);
    if is_built_in || is_from_a_file { Some(stem) } else { None }
}

/// Cargo names the file of the plugin `email-code` `email_code.wasm`.
pub(super) fn named_after(file_name: &str) -> Option<String> {
    Some(file_name.strip_suffix(".wasm")?.replace('_', "-"))
}
