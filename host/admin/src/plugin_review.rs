//! What the operator is shown of a plugin before it is installed.

use mortise_identity::plugin_versions::{Candidate, Misfit};
use mortise_model::HostPattern;
use mortise_sandbox::{Capability, Interface, Manifest};
use serde::Serialize;
use utoipa::ToSchema;

const NETWORK_CAPABILITIES: [Capability; 3] = [Capability::Http, Capability::Tcp, Capability::Jwt];

#[derive(Serialize, ToSchema)]
pub struct PluginReview {
    pub name: String,
    pub version: String,
    pub description: String,
    pub kinds: Vec<String>,
    /// The digest to confirm.
    pub sha256: String,
    /// The id of the trusted key that signed it. Null without `plugins.trusted_keys`, since nothing is checked then.
    pub signed_by: Option<String>,
    /// The version that serves under its name now.
    pub replaces: Option<ReplacedPlugin>,
    pub powers: PluginPowers,
    /// The powers that the replaced version lacks. Null unless it replaces one.
    pub added: Option<PluginPowers>,
    /// The records whose configuration it does not accept.
    pub misfits: Vec<Misfit>,
    /// The organizations' providers that it cannot run. It does not wait for them.
    pub stranded: Vec<Misfit>,
}

#[derive(Serialize, ToSchema)]
pub struct ReplacedPlugin {
    pub version: String,
    pub sha256: String,
}

/// What a plugin may reach and do.
#[derive(Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct PluginPowers {
    /// Those of its manifest. Empty if it has no capability with which to reach them.
    pub hosts: Vec<String>,
    /// Whether it may also reach the hosts in an instance's URLs and `allow_hosts`.
    pub configured_hosts: bool,
    pub capabilities: Vec<String>,
    /// What it asks to be granted. Installing grants none of them.
    pub permissions: Vec<String>,
    pub abilities: Vec<String>,
    pub interfaces: Vec<String>,
    /// The forms to which it adds fields.
    pub forms: Vec<String>,
    /// Whether it answers requests, which anyone can send.
    pub routes: bool,
    /// Whether it has a scheduled job.
    pub schedule: bool,
}

/// One line of a review, for the command and the console alike.
#[derive(Serialize)]
pub struct ReviewRow {
    pub label: &'static str,
    pub values: Vec<String>,
    pub added: Vec<String>,
}

impl PluginReview {
    pub(crate) fn of(candidate: Candidate, signed_by: Option<String>) -> Self {
        let plugin = &candidate.plugin;
        let manifest = &plugin.manifest;

        let mut replaces = None;
        let mut added = None;
        if let Some(old) = &candidate.replaces {
            replaces = Some(ReplacedPlugin { version: old.manifest.version.clone(), sha256: old.sha256.clone() });
            added = Some(PluginPowers::beyond(manifest, &plugin.interfaces, &old.manifest, &old.interfaces));
        }

        Self {
            name: manifest.name.clone(),
            version: manifest.version.clone(),
            description: manifest.description.clone(),
            kinds: plugin.kinds().map(str::to_owned).collect(),
            sha256: plugin.sha256.clone(),
            signed_by,
            replaces,
            powers: PluginPowers::beyond(manifest, &plugin.interfaces, &Manifest::default(), &[]),
            added,
            misfits: candidate.misfits,
            stranded: candidate.stranded,
        }
    }

    pub fn rows(&self) -> Vec<ReviewRow> {
        let added = self.added.as_ref().unwrap_or(&PluginPowers::default()).in_words();
        let pairs = self.powers.in_words().into_iter().zip(added);
        pairs.map(|((label, values), (_, added))| ReviewRow { label, values, added }).collect()
    }
}

impl PluginPowers {
    /// What a plugin with `manifest` and `exports` may do, and one with `old` and `old_exports` may not.
    fn beyond(manifest: &Manifest, exports: &[Interface], old: &Manifest, old_exports: &[Interface]) -> Self {
        let old_hosts = reachable_hosts(old);
        let mut hosts = Vec::new();
        for host in reachable_hosts(manifest) {
            if !old_hosts.iter().any(|old_host| old_host.covers(host)) {
                hosts.push(host.to_string());
            }
        }

        let newly_exports = |interface: Interface| exports.contains(&interface) && !old_exports.contains(&interface);
        Self {
            hosts,
            configured_hosts: uses_network(manifest) && !uses_network(old),
            capabilities: not_among(&manifest.capabilities, &old.capabilities),
            permissions: not_among(&manifest.permissions, &old.permissions),
            abilities: not_among(&manifest.abilities, &old.abilities),
            interfaces: not_among(exports, old_exports),
            forms: not_among(&manifest.forms, &old.forms),
            routes: newly_exports(Interface::Routes),
            schedule: newly_exports(Interface::Schedule),
        }
    }

    fn in_words(&self) -> [(&'static str, Vec<String>); 8] {
        let mut hosts = self.hosts.clone();
        hosts.extend(words_if(self.configured_hosts, "the hosts that you configure"));
        [
            ("Hosts", hosts),
            ("Capabilities", self.capabilities.clone()),
            ("Permissions", self.permissions.clone()),
            ("Abilities", self.abilities.clone()),
            ("Interfaces", self.interfaces.clone()),
            ("Forms", self.forms.clone()),
            ("Routes", words_if(self.routes, "answers requests from anyone")),
            ("Schedule", words_if(self.schedule, "runs a job by itself")),
        ]
    }
}

fn uses_network(manifest: &Manifest) -> bool {
    NETWORK_CAPABILITIES.into_iter().any(|capability| manifest.needs(capability))
}

fn reachable_hosts(manifest: &Manifest) -> &[HostPattern] {
    if uses_network(manifest) { manifest.hosts.as_slice() } else { &[] }
}

fn not_among<T: PartialEq + ToString>(items: &[T], others: &[T]) -> Vec<String> {
    items.iter().filter(|item| !others.contains(item)).map(ToString::to_string).collect()
}

fn words_if(holds: bool, words: &str) -> Vec<String> {
    if holds { vec![words.to_owned()] } else { Vec::new() }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn manifest(capabilities: &[Capability], hosts: &[&str]) -> Manifest {
        let hosts = hosts.iter().map(|host| host.parse().unwrap()).collect();
        Manifest { capabilities: capabilities.to_vec(), hosts, ..Manifest::default() }
    }

    #[test]
    fn a_host_is_added_unless_the_old_version_could_reach_it() {
        let added = |new: &Manifest, old: &Manifest| PluginPowers::beyond(new, &[], old, &[]);
        let old = manifest(&[Capability::Http], &["*.example.org", "api.example.net:443"]);
        let new = manifest(&[Capability::Http], &["eu.example.org", "api.example.net"]);
        assert_eq!(added(&new, &old).hosts, ["api.example.net"]);
        assert_eq!(added(&old, &old), PluginPowers::default());

        // Listing a host in one version and asking for `http` in the next must not hide it.
        let offline = manifest(&[], &["eu.example.org", "api.example.net"]);
        assert_eq!(added(&offline, &Manifest::default()), PluginPowers::default());
        assert_eq!(added(&new, &offline).hosts, ["eu.example.org", "api.example.net"]);
        assert!(added(&new, &offline).configured_hosts);
    }

    #[test]
    fn an_upgrade_shows_each_kind_of_power_that_it_adds() {
        let old = Manifest { permissions: vec!["users:read".into()], ..manifest(&[Capability::Log], &[]) };
        let new = Manifest {
            permissions: vec!["users:read".into(), "users:write".into()],
            forms: vec!["sign-up-form".into()],
            ..manifest(&[Capability::Log, Capability::Users], &[])
        };
        let exports = [Interface::Hook, Interface::Routes, Interface::Schedule];

        let expected = PluginPowers {
            capabilities: vec!["users".into()],
            permissions: vec!["users:write".into()],
            interfaces: vec![Interface::Routes.to_string(), Interface::Schedule.to_string()],
            forms: vec!["sign-up-form".into()],
            routes: true,
            schedule: true,
            ..PluginPowers::default()
        };
        assert_eq!(PluginPowers::beyond(&new, &exports, &old, &[Interface::Hook]), expected);
    }
}
