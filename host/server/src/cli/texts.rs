//! The list of texts, for translators.

use std::io::{self, Write};

use anyhow::{Context, Result};
use mortise_model::{Locale, TenantId};

use crate::config::Source;
use crate::pages::load_languages;

/// Prints a language file. It reads no database, so the tenant need not exist yet.
pub fn print(source: &Source, language: &str, tenant: &str) -> Result<()> {
    let locale = Locale::of_whole_tag(language)
        .with_context(|| format!("`{language}` is not a language tag such as es or pt-BR"))?;
    let config = source.load()?;
    let catalogues = load_languages(config.server.template_dir.as_deref())?;

    let file = serde_json::to_string_pretty(&catalogues.texts(&TenantId::from(tenant), locale))?;
    writeln!(io::stdout(), "{file}")?;
    Ok(())
}
