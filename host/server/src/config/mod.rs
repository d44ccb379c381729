//! The configuration: a TOML file, with `MORTISE_*` variables laid over it.

mod document;
mod keys;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Context;
pub use document::ConfigError;
use document::{Document, join, suggestion};
pub use keys::{Log, LogFormat, LogLevel, ServerKeys, Tls};
use mortise_identity::setup::{DeclarationError, Declarations, DeclaredTenant};
use mortise_model::{Instance, Invalid, JsonObject, Settings, TenantId, TenantRecord};
use serde::Deserialize;
use serde::de::{DeserializeOwned, Visitor};
use serde_json::Value;

pub const MASTER_KEY_VARIABLE: &str = "MORTISE_MASTER_KEY";
const PREFIX: &str = "MORTISE_";
const TENANTS: &str = "tenants";

/// Where a configuration comes from.
#[derive(Clone)]
pub struct Source {
    pub file: Option<PathBuf>,
    pub variables: BTreeMap<String, String>,
}

pub struct Config {
    pub server: ServerKeys,
    /// The default tenant, and then those of `[[tenants]]`.
    pub tenants: Vec<DeclaredTenant>,
    pub warnings: Vec<String>,
    document: Document,
}

/// The keys that only a tenant of `[[tenants]]` has.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TenantKeys {
    #[serde(alias = "slug")]
    id: TenantId,
    issuer: Option<String>,
    enabled: Option<bool>,
}

impl Source {
    pub fn read(&self) -> anyhow::Result<String> {
        let Some(file) = &self.file else { return Ok(String::new()) };
        let bytes = std::fs::read(file).with_context(|| format!("{} cannot be read", file.display()))?;
        String::from_utf8(bytes)
            .ok()
            .filter(|text| !text.contains('\0'))
            .with_context(|| format!("{} must be saved as UTF-8", file.display()))
    }

    pub fn load(&self) -> anyhow::Result<Config> {
        Ok(self.parse(&self.read()?)?)
    }

    pub fn parse(&self, text: &str) -> Result<Config, ConfigError> {
        let name = self.file.as_ref().map_or("the configuration".to_owned(), |file| file.display().to_string());
        let (mut document, mut root) = Document::parse(&name, text, &self.variables)?;
        let top_level =
            [keys_of::<ServerKeys>(), keys_of::<Settings>(), keys_of::<Declarations>(), &[TENANTS]].concat();
        let mut warnings = Vec::new();
        for (name, value) in self
            .variables
            .iter()
            .filter(|(name, _)| *name != MASTER_KEY_VARIABLE && !text.contains(&format!("${{{name}}}")))
        {
            let Some(spelt) = name.strip_prefix(PREFIX).map(str::to_lowercase) else { continue };
            match path_of_variable(&spelt, &top_level) {
                Some(keys) => document.set(&mut root, &keys, (name, value))?,
                // No error, since Kubernetes sets such variables for every service that is called `mortise`.
                None => {
                    warnings.push(format!("{name} is not a configuration key{}", suggestion(&spelt, top_level.clone())))
                }
            }
        }

        let others = root.remove(TENANTS).map(serde_json::from_value::<Vec<JsonObject>>).transpose();
        let others = others.map_err(|_| document.mistake(TENANTS, "must be a list of tables, written [[tenants]]"))?;
        let mut server: ServerKeys = read_part(&document, "", &mut root)?;
        server.check().map_err(|invalid| document.mistake(&invalid.field, invalid.problem))?;
        self.anchor_paths(&mut server);
        let mut tenants = vec![read_tenant(
            &document,
            "",
            root,
            TenantRecord::new(TenantId::default_tenant(), Settings::default()),
            &top_level,
        )?];
        for (index, mut table) in others.unwrap_or_default().into_iter().enumerate() {
            let path = format!("{TENANTS}[{index}]");
            let TenantKeys { id, issuer, enabled } = read_part(&document, &path, &mut table)?;
            let record =
                TenantRecord { issuer, enabled: enabled.unwrap_or(true), ..TenantRecord::new(id, Settings::default()) };
            if tenants.iter().any(|earlier| earlier.record.id == record.id) {
                return Err(document.mistake(&join(&path, "id"), "is declared twice, or is that of the default tenant"));
            }
            let own_host = server.issuer().split('/').nth(2).map(str::to_owned);
            let mut hosts = tenants.iter().filter_map(|earlier| earlier.record.host()).chain(own_host.as_deref());
            if hosts.any(|host| Some(host) == record.host()) {
                return Err(document.mistake(&join(&path, "issuer"), "must have a host of its own"));
            }
            let known = [keys_of::<TenantKeys>(), keys_of::<Settings>(), keys_of::<Declarations>()].concat();
            tenants.push(read_tenant(&document, &path, table, record, &known)?);
        }
        Ok(Config { server, tenants, warnings, document })
    }

    /// Relative paths start at the file's folder, so that a command finds the same data from anywhere.
    fn anchor_paths(&self, server: &mut ServerKeys) {
        let base = self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let optional =
            [&mut server.plugin_dir, &mut server.cache_dir, &mut server.template_dir, &mut server.outbound.ca_file];
        let tls = server.tls.iter_mut().flat_map(|tls| [&mut tls.certificate, &mut tls.key]);
        for path in optional.into_iter().flatten().chain(tls).chain([&mut server.data_dir]) {
            *path = base.join(&path);
        }
    }
}

impl Config {
    pub fn invalid(&self, table: &str, invalid: Invalid) -> ConfigError {
        self.document.mistake(&join(table, &invalid.field), invalid.problem)
    }

    /// Points at the declaration that could not be applied.
    pub fn refused(&self, tenant: usize, DeclarationError { entry, error }: DeclarationError) -> ConfigError {
        let tenant = tenant.checked_sub(1).map(|index| format!("{TENANTS}[{index}]")).unwrap_or_default();
        let path = join(&tenant, &entry.map(|(list, index)| format!("{list}[{index}]")).unwrap_or_default());
        match error.fields.first() {
            Some((field, problem)) => self.document.mistake(&join(&path, field), problem),
            None => self.document.mistake(&path, format!("cannot be applied: {error}")),
        }
    }
}

/// `__` goes one level down. After a top-level key a single `_` does too: `MORTISE_MAIL_SMTP_URL`.
fn path_of_variable(spelt: &str, top_level: &[&str]) -> Option<Vec<String>> {
    let fitting = top_level
        .iter()
        .filter(|key| spelt.strip_prefix(**key).is_some_and(|rest| rest.is_empty() || rest.starts_with('_')));
    let key = fitting.max_by_key(|key| key.len())?;
    let inner = spelt[key.len()..].trim_start_matches('_').split("__").filter(|part| !part.is_empty());
    Some([*key].into_iter().chain(inner).map(str::to_owned).collect())
}

/// Takes the keys of one type out of a table that several share. Serde's `flatten` would lose the paths.
fn read_part<T: DeserializeOwned>(document: &Document, path: &str, table: &mut JsonObject) -> Result<T, ConfigError> {
    document.read(path, keys_of::<T>().iter().filter_map(|key| table.remove_entry(*key)).collect())
}

fn read_tenant(
    document: &Document,
    path: &str,
    mut table: JsonObject,
    record: TenantRecord,
    known: &[&str],
) -> Result<DeclaredTenant, ConfigError> {
    let settings = read_part(document, path, &mut table)?;
    let mut declarations: Declarations = read_part(document, path, &mut table)?;
    if let Some(unknown) = table.keys().next() {
        return Err(document.mistake(
            &join(path, unknown),
            format!("is not a known key{}", suggestion(unknown, known.iter().copied())),
        ));
    }
    for hook in declarations.hooks.iter_mut().filter(|hook| hook.id.is_empty()) {
        hook.id.clone_from(&hook.plugin);
    }
    declarations.ims_projects.iter_mut().for_each(|project| project.complete());
    let password = Instance::password();
    if !declarations.strategies.iter().any(|instance| instance.id == password.id || instance.plugin == password.plugin)
    {
        declarations.strategies.push(password);
    }
    Ok(DeclaredTenant { record: TenantRecord { settings, ..record }, declarations })
}

/// The names of a struct's fields, which it tells any deserializer that it is handed.
fn keys_of<T: DeserializeOwned>() -> &'static [&'static str] {
    struct Asker<'a>(&'a mut &'static [&'static str]);

    impl<'de> serde::Deserializer<'de> for Asker<'_> {
        type Error = serde_json::Error;

        fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
            Value::Null.deserialize_any(visitor)
        }

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
            newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut fields: &[&str] = &[];
    let _ = T::deserialize(Asker(&mut fields));
    fields
}

#[cfg(test)]
mod tests;
