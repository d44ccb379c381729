//! The configuration: a TOML file, whose values `MORTISE_*` variables can override.

mod document;
mod gropius;
mod keys;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
pub use document::ConfigError;
use document::{Document, join, suggestion};
pub use gropius::Gropius;
pub use keys::{Log, LogFormat, LogLevel, ServerKeys, Tls};
use mortise_admin::declarations::{DeclarationError, Declarations, DeclaredTenant};
use mortise_model::{Instance, Invalid, JsonObject, Settings, TenantId, TenantRecord};
use serde::Deserialize;
use serde::de::{DeserializeOwned, Visitor};
use serde_json::{Value, json};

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
        match String::from_utf8(bytes) {
            // ASCII text that was saved as UTF-16 is valid UTF-8 with NUL characters.
            Ok(text) if !text.contains('\0') => Ok(text),
            _ => bail!("{} must be saved as UTF-8", file.display()),
        }
    }

    pub fn load(&self) -> anyhow::Result<Config> {
        Ok(self.parse(&self.read()?)?)
    }

    pub fn parse(&self, text: &str) -> Result<Config, ConfigError> {
        let name = self.file.as_ref().map_or("the configuration".to_owned(), |file| file.display().to_string());
        let (mut document, mut root) = Document::parse(&name, text, &self.variables)?;
        let warnings = self.apply_variables(text, &mut document, &mut root)?;

        let tenant_tables: Vec<JsonObject> = match root.remove(TENANTS) {
            Some(tables) => serde_json::from_value(tables)
                .map_err(|_| document.mistake(TENANTS, "must be a list of tables, written [[tenants]]"))?,
            None => Vec::new(),
        };

        let mut server: ServerKeys = take_part(&document, "", &mut root)?;
        server.check().map_err(|invalid| document.mistake(&invalid.field, invalid.problem))?;
        self.resolve_paths(&mut server);

        let default_record = TenantRecord::new(TenantId::default_tenant(), Settings::default());
        let mut default_tenant = read_tenant(&document, "", root, default_record, &top_level_keys())?;
        if let Some(table) = &server.gropius {
            crate::doors::gropius::declare(table, &server.issuer(), &mut default_tenant)
                .map_err(|invalid| document.mistake("gropius", format!("cannot be applied: {invalid}")))?;
        }

        let mut tenants = vec![default_tenant];
        for (index, mut table) in tenant_tables.into_iter().enumerate() {
            let path = format!("{TENANTS}[{index}]");
            let record = take_part::<TenantKeys>(&document, &path, &mut table)?.into_record();
            check_tenant_is_distinct(&record, &tenants, &server)
                .map_err(|invalid| document.mistake(&join(&path, &invalid.field), invalid.problem))?;
            tenants.push(read_tenant(&document, &path, table, record, &tenant_table_keys())?);
        }

        Ok(Config { server, tenants, warnings, document })
    }

    /// Overrides the file's values with the `MORTISE_*` variables. Returns warnings.
    fn apply_variables(
        &self,
        text: &str,
        document: &mut Document,
        root: &mut JsonObject,
    ) -> Result<Vec<String>, ConfigError> {
        let top_level = top_level_keys();
        let mut warnings = Vec::new();

        for (name, value) in &self.variables {
            let is_expanded_in_file = text.contains(&format!("${{{name}}}"));
            if name == MASTER_KEY_VARIABLE || is_expanded_in_file {
                continue;
            }
            let Some(key) = name.strip_prefix(PREFIX).map(str::to_lowercase) else { continue };

            if let Some(path) = path_of_variable(&key, &top_level) {
                document.set(root, &path, name, value)?;
            } else {
                // This is no error, because Kubernetes sets such variables for every service called `mortise`.
                warnings.push(format!("{name} is not a configuration key{}", suggestion(&key, &top_level)));
            }
        }
        Ok(warnings)
    }

    /// Relative paths start at the file's folder, so that a command finds the same data from anywhere.
    fn resolve_paths(&self, server: &mut ServerKeys) {
        let base = self.file.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        server.data_dir = base.join(&server.data_dir);

        let optional =
            [&mut server.plugin_dir, &mut server.cache_dir, &mut server.template_dir, &mut server.outbound.ca_file];
        for path in optional.into_iter().flatten() {
            *path = base.join(&path);
        }
        if let Some(tls) = &mut server.tls {
            tls.certificate = base.join(&tls.certificate);
            tls.key = base.join(&tls.key);
        }
    }
}

impl TenantKeys {
    fn into_record(self) -> TenantRecord {
        let mut record = TenantRecord::new(self.id, Settings::default());
        record.issuer = self.issuer;
        record.enabled = self.enabled.unwrap_or(true);
        record
    }
}

impl Config {
    /// Points at an invalid key of a table. The top-level table has the empty name.
    pub fn invalid(&self, table: &str, invalid: Invalid) -> ConfigError {
        self.document.mistake(&join(table, &invalid.field), invalid.problem)
    }

    /// Points at the declaration that could not be applied. `tenant` is an index into [`Self::tenants`].
    pub fn refused(&self, tenant: usize, DeclarationError { entry, error }: DeclarationError) -> ConfigError {
        // The default tenant is declared at the top level.
        let mut path = if tenant == 0 { String::new() } else { format!("{TENANTS}[{}]", tenant - 1) };
        if let Some((list, index)) = entry {
            path = join(&path, &format!("{list}[{index}]"));
        }

        match error.fields.first() {
            Some((field, problem)) => self.document.mistake(&join(&path, field), problem),
            None => self.document.mistake(&path, format!("cannot be applied: {error}")),
        }
    }
}

fn top_level_keys() -> Vec<&'static str> {
    [keys_of::<ServerKeys>(), keys_of::<Settings>(), keys_of::<Declarations>(), &[TENANTS]].concat()
}

fn tenant_table_keys() -> Vec<&'static str> {
    [keys_of::<TenantKeys>(), keys_of::<Settings>(), keys_of::<Declarations>()].concat()
}

/// `__` goes one level down. After a top-level key a single `_` does too: `MORTISE_MAIL_SMTP_URL`.
fn path_of_variable(name: &str, top_level: &[&str]) -> Option<Vec<String>> {
    let matching = top_level
        .iter()
        .filter(|key| name.strip_prefix(**key).is_some_and(|rest| rest.is_empty() || rest.starts_with('_')));
    let first = *matching.max_by_key(|key| key.len())?;
    let rest = name[first.len()..].trim_start_matches('_');

    let mut path = vec![first.to_owned()];
    path.extend(rest.split("__").filter(|key| !key.is_empty()).map(str::to_owned));
    Some(path)
}

/// Takes the keys of one type out of a table that several types share. Serde's `flatten` would lose the paths.
fn take_part<T: DeserializeOwned>(document: &Document, path: &str, table: &mut JsonObject) -> Result<T, ConfigError> {
    let part = keys_of::<T>().iter().filter_map(|key| table.remove_entry(*key)).collect();
    document.read(path, part)
}

fn check_tenant_is_distinct(
    record: &TenantRecord,
    earlier: &[DeclaredTenant],
    server: &ServerKeys,
) -> Result<(), Invalid> {
    if earlier.iter().any(|other| other.record.id == record.id) {
        return Err(Invalid::new("id", "is declared twice, or is that of the default tenant"));
    }

    let Some(host) = record.host() else { return Ok(()) };
    let is_servers_host = server.issuer().split('/').nth(2) == Some(host);
    if is_servers_host || earlier.iter().any(|other| other.record.host() == Some(host)) {
        return Err(Invalid::new("issuer", "must have a host of its own"));
    }
    Ok(())
}

/// Reads a tenant's settings and declarations, which must be all that is left in its table.
fn read_tenant(
    document: &Document,
    path: &str,
    mut table: JsonObject,
    record: TenantRecord,
    known_keys: &[&str],
) -> Result<DeclaredTenant, ConfigError> {
    let written = table.clone();
    let settings: Settings = take_part(document, path, &mut table)?;
    let written_settings = only_written(&json!(settings), &written);
    let mut declarations = take_part(document, path, &mut table)?;
    if let Some(unknown) = table.keys().next() {
        let problem = format!("is not a known key{}", suggestion(unknown, known_keys));
        return Err(document.mistake(&join(path, unknown), problem));
    }

    fill_in_defaults(&mut declarations);
    Ok(DeclaredTenant { record: TenantRecord { settings, ..record }, written_settings, declarations })
}

/// The keys of `parsed` that were written. The values are the parsed ones, since a variable's may have had another type.
fn only_written(parsed: &Value, written: &JsonObject) -> JsonObject {
    let mut kept = JsonObject::new();
    for (key, as_written) in written {
        let Some(value) = parsed.get(key) else { continue };
        match as_written {
            Value::Object(inner) if value.is_object() => kept.insert(key.clone(), only_written(value, inner).into()),
            _ => kept.insert(key.clone(), value.clone()),
        };
    }
    kept
}

fn fill_in_defaults(declarations: &mut Declarations) {
    for hook in &mut declarations.hooks {
        if hook.id.is_empty() {
            hook.id = hook.plugin.as_str().into();
        }
    }
    for listener in &mut declarations.listeners {
        if listener.id.is_empty() {
            listener.id = listener.plugin.as_str().into();
        }
    }
    for sender in &mut declarations.senders {
        if sender.id.is_empty() {
            sender.id = sender.plugin.as_str().into();
        }
    }
    for role in &mut declarations.roles {
        role.complete();
    }
    for project in &mut declarations.ims_projects {
        project.complete();
    }

    let password = Instance::password();
    let instances = &mut declarations.strategies;
    if !instances.iter().any(|instance| instance.id == password.id || instance.plugin == password.plugin) {
        instances.push(password);
    }
}

/// The names of a struct's fields. Serde passes them to `deserialize_struct`, where this records them.
fn keys_of<T: DeserializeOwned>() -> &'static [&'static str] {
    struct FieldRecorder<'a>(&'a mut &'static [&'static str]);

    impl<'de> serde::Deserializer<'de> for FieldRecorder<'_> {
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
    let _ = T::deserialize(FieldRecorder(&mut fields));
    fields
}

#[cfg(test)]
mod tests;
